"""What a user can say about a file that does not say it itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..common.errors import InputError, check_choice
from .limits import FASTEST_HZ

NO_COLUMN = "none"
DATE_ORDERS = ("dmy", "mdy", "ymd")
SECONDS_IN = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. A rate, a date order and a unit apply only where the file leaves them open."""

    channel: str | None = None  # The label of the channel or column that the model reads, or its number from 1.
    rate_hz: float | None = None  # For a table without times.
    date_order: str | None = None
    time_column: str | None = None  # Its heading, its number from 1, or NO_COLUMN.
    time_unit: str | None = None  # For times that are plain numbers.
    stand_ins: Sequence[str] = ()  # For a full study, each as NAME=LABEL.
    ppg_channel: str | None = None  # With this, `channel` always means SpO2.

    def __post_init__(self) -> None:
        given = self.stand_ins
        object.__setattr__(self, "stand_ins", (given,) if isinstance(given, str) else tuple(given))  # To be hashable.
        if self.rate_hz is not None and not 1 / FASTEST_HZ <= self.rate_hz <= FASTEST_HZ:
            raise InputError(
                "--rate", f"{self.rate_hz:g} is not a sampling rate", "Give the samples a second, as 1 or 0.25"
            )
        if self.date_order is not None:
            check_choice("--date-order", self.date_order, DATE_ORDERS)
        if self.time_unit is not None:
            check_choice("--time-unit", self.time_unit, SECONDS_IN)

    def label_of(self, use: str, main: str) -> str | None:
        """Gives the user's label for a signal, when the file is read for the signal `main`."""
        if use == "ppg":
            return self.ppg_channel or self.channel
        return self.channel if main == use or (self.ppg_channel and use == "spo2") else None


DEFAULT_OPTIONS = ReadOptions()
