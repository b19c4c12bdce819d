/* An image for the emulator, which loads it and calls its functions: no vectors and no start-up code. */

MEMORY
{
    FLASH (rx) : ORIGIN = 0x00010000, LENGTH = 128M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 128M
}

SECTIONS
{
    .text : { KEEP(*(.text.harness_*)) *(.text*) } > FLASH
    .rodata : { *(.rodata*) *(.srodata*) } > FLASH
    .data : { *(.data*) *(.sdata*) } > RAM AT > FLASH
    .bss (NOLOAD) : { *(.bss*) *(.sbss*) *(COMMON) } > RAM
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) *(.eh_frame*) }
}
