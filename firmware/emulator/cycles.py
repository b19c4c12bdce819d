"""Counts cycles by a core's timing rules and its chip's flash. `docs/validation/cycles.md` states the rules.

Each straight block of code is priced once, from its disassembly. What depends on the run is left to `meter.c`: taken
branches, the cache, and where data lies. Instructions that an IT block skips count as if they ran.
"""

import ctypes
import re
import tempfile
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import capstone
import unicorn
from unicorn.unicorn_py3.unicorn import uclib

from ..image.elf import Image
from ..image.toolchain import Compiler, run_compiler
from .machine import Machine

_REPEATS_OF_A_HOT_LOOP = 16
_SLOTS, _LINES, _PARTS = 1 << 16, 2048, 4096  # As in meter.c.
_THUMB_JUMP = re.compile(r"(b|bl|bx|blx|tbb|tbh)(\.[nw])?")
_RISCV_JUMP = re.compile(r"(c\.)?(j|jr|jal|jalr|ret)")
_RISCV_MEMORY = re.compile(r"(c\.)?[ls][bhw](u|sp)?")
_REGISTER = re.compile(r"\b(?:r\d+|sb|sl|fp|ip|sp|lr|pc)\b")


class Timing(NamedTuple):
    """Cycles beyond those of the instructions themselves."""

    jump_cycles: int
    data_cycles: int = 0  # For each word that is read from flash, past the cache.
    miss_cycles: int = 0
    line_bits: int = 0
    sets: int = 0
    ways: int = 1
    caches_data: bool = False


_NRF52840 = Timing(2, data_cycles=2, miss_cycles=3, line_bits=4, sets=128)
_RP2040 = Timing(1, miss_cycles=192, line_bits=3, sets=1024, ways=2, caches_data=True)
TIMINGS = {"cortex-m0plus": _RP2040, "cortex-m4": _NRF52840, "cortex-m33": _NRF52840, "rv32imc": Timing(2)}


@dataclass
class Count:
    instructions: int = 0
    cycles: int = 0
    hot_loop_bytes: int = 0  # Of the largest loop that repeats often and has no loop inside it.


class Instruction(NamedTuple):
    address: int
    size: int
    mnemonic: str
    operands: str


def _words(*names: str) -> list[tuple[str, Any]]:
    return [(name, ctypes.c_uint32) for name in names]


class _Block(ctypes.Structure):
    _fields_ = _words(
        "address", "size", "instructions", "cycles", "always_jumps", "part", "function", "has_it", "loops", "loop_start"
    )


_Pricer = ctypes.CFUNCTYPE(None, ctypes.POINTER(_Block))


class _State(ctypes.Structure):
    _fields_ = (
        ("price", _Pricer),
        ("read_register", ctypes.c_void_p),
        ("write_register", ctypes.c_void_p),
        *_words("flash_start", "flash_bytes", *Timing._fields, "part"),
        ("total", ctypes.c_uint64),
        ("cycles", ctypes.c_uint64 * _PARTS),
        ("instructions", ctypes.c_uint64 * _PARTS),
        ("last", ctypes.c_void_p),
        ("lines", ctypes.c_uint32 * _LINES),
        ("blocks", _Block * _SLOTS),
    )


class Meter:
    """Counts all that a core runs from now on. `part_of` names the part of an address, or gives "" to stay in one."""

    def __init__(
        self, core: Any, cpu: str, flash: range, part_of: Callable[[int], tuple[int, str]] = lambda _: (0, "")
    ) -> None:
        self._core, self._parts = core, {"": 0}

        def price(pointer: Any) -> None:
            block = pointer.contents
            found = disassemble(bytes(core.mem_read(block.address, block.size)), block.address, is_arm=cpu != "rv32imc")
            block.function, part = part_of(block.address)
            block.part = min(self._parts.setdefault(part, len(self._parts)), _PARTS - 1)
            block.instructions, block.cycles = len(found), len(found) + _extra_cycles(found, cpu)
            block.has_it = any(each.mnemonic.startswith("it") for each in found)
            block.always_jumps = bool((_RISCV_JUMP if cpu == "rv32imc" else _THUMB_JUMP).fullmatch(found[-1].mnemonic))

        registers = (ctypes.cast(each, ctypes.c_void_p) for each in (uclib.uc_reg_read, uclib.uc_reg_write))
        self._state = _State(_Pricer(price), *registers, flash.start, len(flash), *TIMINGS[cpu])
        accesses = unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE
        self._hooks = []
        for kind, hook in ((unicorn.UC_HOOK_BLOCK, _library().on_block), (accesses, _library().on_access)):
            self._hooks.append(handle := ctypes.c_size_t())
            everywhere = ctypes.c_uint64(1), ctypes.c_uint64(0)
            uclib.uc_hook_add(core._uch, ctypes.byref(handle), kind, hook, ctypes.byref(self._state), *everywhere)
        core.ctl_flush_tb()  # Code that was translated before the hooks would bypass them.

    @property
    def cycles(self) -> int:
        return int(self._state.total)

    def of_call(self, call: Callable[[], object]) -> dict[str, Count]:
        """Count one call and its return, by part. The cache stays as earlier calls left it."""
        state = self._state
        state.last, state.part = None, 0
        state.instructions[:] = state.cycles[:] = [0] * _PARTS
        call()
        state.cycles[state.part] += state.jump_cycles
        counts = {
            name: Count(state.instructions[at], state.cycles[at]) for name, at in self._parts.items() if at < _PARTS
        }
        return {name: count for name, count in counts.items() if count.instructions}

    def note_hot_loops(self, counts: dict[str, Count], part_of: Callable[[int], str]) -> None:
        loops = [(own.loop_start, own.address + own.size, own.loops) for own in self._state.blocks if own.loops]
        for start, end, repeats in loops:
            is_inmost = not any(
                start <= first and stop <= end and stop - first < end - start for first, stop, _ in loops
            )
            if is_inmost and repeats >= _REPEATS_OF_A_HOT_LOOP and (count := counts.get(part_of(start))):
                count.hot_loop_bytes = max(count.hot_loop_bytes, end - start)

    def close(self) -> None:
        for handle in self._hooks:
            uclib.uc_hook_del(self._core._uch, handle)
        self._core.ctl_flush_tb()


def meter_for(machine: Machine, part_of: Callable[[str], str] = str) -> Meter:
    """Count on a machine, with a part for each name that `part_of` makes of a function's."""
    return Meter(machine.core, machine.cpu, machine.image.flash, lambda address: _part(machine.image, address, part_of))


def count_cycles(machine: Machine, run: Callable[[], object], part_of: Callable[[str], str]) -> dict[str, Count]:
    """Count `run` by part, the second time that it runs, since a model in use finds the cache warm."""
    meter = meter_for(machine, part_of)
    try:
        run()
        counts = meter.of_call(run)
    finally:
        meter.close()
    meter.note_hot_loops(counts, lambda address: _part(machine.image, address, part_of)[1])
    return counts


def _part(image: Image, address: int, part_of: Callable[[str], str]) -> tuple[int, str]:
    start, _, name = image.functions[max(0, bisect_right(image.functions, address, key=lambda own: own.address) - 1)]
    return start, part_of(name)


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        source, flags = Path(__file__).with_name("meter.c"), ("-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC")
        command = [*Compiler().command("portable"), *flags, str(source), "-o", "meter.dll"]
        run_compiler(command, Path(name), "clang", "the cycle counter", "Check that ziglang is whole")
        return ctypes.CDLL(str(Path(name, "meter.dll")))


def disassemble(code: bytes, address: int, *, is_arm: bool) -> list[Instruction]:
    if is_arm:
        reader = capstone.Cs(
            capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS | capstone.CS_MODE_V8
        )
    else:
        reader = capstone.Cs(capstone.CS_ARCH_RISCV, capstone.CS_MODE_RISCV32 | capstone.CS_MODE_RISCVC)
    found: list[Instruction] = []
    offset = 0
    while offset < len(code):
        found += (Instruction(*fields) for fields in reader.disasm_lite(code[offset:], address + offset))
        offset = found[-1].address + found[-1].size - address if found else 0
        if offset < len(code):  # One that capstone does not know still counts as an instruction.
            is_wide = code[offset + 1] >= 0xE8 if is_arm else code[offset] & 3 == 3
            found.append(Instruction(address + offset, 4 if is_wide else 2, "", ""))
            offset += found[-1].size
    return found


def _extra_cycles(block: Sequence[Instruction], cpu: str) -> int:
    """Price a block's loads and stores, beyond their one cycle as instructions."""
    if cpu == "rv32imc":
        return sum(bool(_RISCV_MEMORY.fullmatch(each.mnemonic)) for each in block)
    extra, just_loaded = 0, ""
    for _, _, mnemonic, operands in block:
        loaded, address = "", _REGISTER.findall(operands.partition("[")[2])
        if re.match("v?(ldm|stm|push|pop)", mnemonic):
            registers = operands[operands.index("{") + 1 : -1].split(", ")
            extra += sum(2 if register.startswith("d") else 1 for register in registers)
            extra += cpu == "cortex-m0plus" and "pc" in registers
        elif cpu == "cortex-m0plus":
            extra += mnemonic.startswith(("ldr", "str")) or mnemonic == "bl"
        elif re.match("ldrd|strd", mnemonic) or (re.match("vldr|vstr", mnemonic) and operands.startswith("d")):
            extra += 2
        elif re.match("v?ldr|lda|tb[bh]", mnemonic) or (re.match("v?str|stl", mnemonic) and len(address) > 1):
            extra += not just_loaded or just_loaded in address
            loaded = "" if "st" in mnemonic[:3] else operands.partition(",")[0]
        just_loaded = loaded
    return extra
