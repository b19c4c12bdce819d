"""A real chip for each CPU, to turn cycles into energy."""

from dataclasses import dataclass

SENSOR_CAVEAT = "Energy is for inference alone: the sensor draws thousands of times more than somnstream."
MAIN_CPU = "cortex-m4"  # Of every table that has room for only one.


@dataclass(frozen=True)
class Chip:
    name: str
    milliamps: float
    megahertz: float
    volts: float
    products_an_instruction: int  # Of 8-bit values, by the instruction made for it: SMLAD, or a plain multiply.

    def energy_uj(self, cycles: int) -> float:
        """Of the running core alone: no sensor, no radio, no sleep."""
        return cycles * self.milliamps * self.volts / self.megahertz / 1000


# docs/validation/cycles.md gives the source of each.
CHIPS = {
    "cortex-m0plus": Chip("RP2040", 10.9, 48, 3.3, 1),
    "cortex-m4": Chip("nRF52840", 3.3, 64, 3.0, 2),
    "cortex-m33": Chip("nRF5340", 3.3, 64, 3.0, 2),
    "rv32imc": Chip("ESP32-C3", 30.6, 160, 3.3, 1),
}
