"""Cross-compiling, the emulator and its cycle counter."""
