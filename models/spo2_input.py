"""From SpO2 to a network's input. `spo2_input.h` is this file's twin on the chip."""

from typing import Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, model_validator

from ..common.types import Array
from ..recordings.recording import LOWEST_VALID_SPO2, Recording
from .graph import Tensor
from .layers import Record, Shape

NO_SIGNAL = -1
LOWEST_SAMPLE = round(100 * LOWEST_VALID_SPO2)
HIGHEST_SAMPLE = 10_000


def spo2_samples(recording: Recording, sample_hz: int) -> Array:
    """Hundredths of a percent, as the detector takes them."""
    hundredths = np.rint(recording.spo2.held(sample_hz, recording.seconds) * 100)
    return np.nan_to_num(hundredths, nan=NO_SIGNAL).astype(np.int16)


def is_valid(samples: Array) -> Array:
    return (samples >= LOWEST_SAMPLE) & (samples <= HIGHEST_SAMPLE)


class Spo2Window(Record):
    """A window of z-scored SpO2, moved on a second at a time."""

    kind: Literal["spo2_window"] = "spo2_window"
    sample_hz: int = Field(ge=1, le=100)
    window_s: int = Field(ge=2, le=600)
    label_delay_s: int = Field(default=0, ge=0, le=120)  # From the second described to the window's second second.
    mean: float = 0
    deviation: float = Field(default=1, gt=0)

    @property
    def shape(self) -> Shape:
        return self.sample_hz * self.window_s, 1

    @property
    def delay_s(self) -> int:
        """From the second that an answer describes to the second in which it is given."""
        return self.label_delay_s + self.window_s - 2

    def whole_windows(self, samples: Array) -> Array:
        """The seconds at whose end the window holds only valid samples."""
        bad_so_far = np.cumsum(np.append(False, ~self.valid_seconds(samples)))
        return np.flatnonzero(bad_so_far[self.window_s :] == bad_so_far[: -self.window_s]) + self.window_s - 1

    def answered_seconds(self, samples: Array) -> Array:
        """The seconds that get an answer: valid themselves, and with a whole window."""
        seconds = self.whole_windows(samples) - self.delay_s
        seconds = seconds[seconds >= 0]
        return seconds[self.valid_seconds(samples)[seconds]]

    def valid_seconds(self, samples: Array) -> Array:
        whole = len(samples) // self.sample_hz * self.sample_hz
        return is_valid(samples[:whole]).reshape(-1, self.sample_hz).all(1)

    def windows(self, samples: Array, last_seconds: Array) -> Array:
        if len(last_seconds) == 0:
            return np.empty((0, self.shape[0]), samples.dtype)
        return sliding_window_view(samples, self.shape[0])[(last_seconds + 1 - self.window_s) * self.sample_hz]

    def z_scores(self, samples: Array) -> Array:
        return (samples.astype(np.float32) / 100 - self.mean) / self.deviation


class Quantizer(Record):
    """A sample to int8 in 32-bit arithmetic: (sample * multiplier + offset) >> shift, clamped, less 128."""

    multiplier: int = Field(ge=0)
    offset: int
    shift: int = Field(ge=0, le=30)

    @model_validator(mode="after")
    def _fits_32_bits(self) -> Self:
        if HIGHEST_SAMPLE * self.multiplier + abs(self.offset) >= 2**31:
            raise ValueError("the input's arithmetic overflows 32 bits")
        return self

    @classmethod
    def between(cls, window: Spo2Window, tensor: Tensor) -> "Quantizer":
        step = 100 * window.deviation * float(tensor.scale)
        at_zero = 128.5 + tensor.zero_point - 100 * window.mean / step
        shift = int(np.clip(29 - np.log2(HIGHEST_SAMPLE / step + abs(at_zero)), 0, 30))
        multiplier = round(2**shift / step)
        # Make up for the multiplier's rounding at the mean, where most samples lie.
        offset = round(2**shift * at_zero + 100 * window.mean * (2**shift / step - multiplier))
        return cls(multiplier=multiplier, offset=offset, shift=shift)

    def apply(self, samples: Array) -> Array:
        level = (samples.astype(np.int64) * self.multiplier + self.offset) >> self.shift
        return (level.clip(0, 255) - 128).astype(np.int8)
