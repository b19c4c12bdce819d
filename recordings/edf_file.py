"""SpO2 out of a continuous EDF file."""

import re
import warnings
from datetime import time
from pathlib import Path

import edfio

from ..common.errors import InputError
from ..common.files import first_bytes
from .recording import LONGEST_S, Recording, spo2_signal

_HEADER_BYTES = 256
_CURE = "Give a whole, continuous EDF file"


def is_edf(path: Path) -> bool:
    return first_bytes(path, _HEADER_BYTES).startswith(b"0       ")


def start_time(path: Path) -> time:
    """Read apart from the rest, because ucddb writes some of its times with colons."""
    field = first_bytes(path, _HEADER_BYTES)[176:184].decode("latin-1")
    try:
        hour, minute, second = map(int, re.split("[.:]", field))
        return time(hour, minute, second)
    except ValueError:
        raise InputError(path, f"the start time {field!r} is not hh.mm.ss", "Mend the EDF header") from None


def read_edf(path: Path) -> Recording:
    if first_bytes(path, _HEADER_BYTES)[192:197] == b"EDF+D":
        raise InputError(path, "discontinuous EDF+ is not supported", _CURE)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            channel = _spo2_channel(path, edfio.read_edf(path, header_encoding="latin-1"))
            signal = spo2_signal(channel.data, channel.sampling_frequency)
            seconds = signal.duration_s
    except InputError:
        raise
    except Exception as error:  # A damaged header surfaces from edfio as nearly any type.
        raise InputError(path, f"the EDF file is damaged ({error})", _CURE) from None
    if not 0 < seconds <= LONGEST_S:
        raise InputError(path, f"it lasts {seconds:g} s", f"{_CURE} of at most {LONGEST_S // 86_400} days")
    repairs = tuple(str(note.message).rstrip(".") for note in caught if note.category is UserWarning)
    return Recording(path.stem, path.stem, {"spo2": signal}, warnings=repairs)


def _spo2_channel(path: Path, edf: edfio.Edf) -> edfio.EdfSignal:
    found = [signal for signal in edf.signals if re.search("s[pa]o2", signal.label.lower())]
    if len(found) != 1:
        cause = f"{len(found)} of its channels ({', '.join(edf.labels)}) are labelled SpO2 or SaO2"
        raise InputError(path, cause, "Give a file with exactly one")
    channel = found[0]
    if channel.physical_min == channel.physical_max or channel.digital_min == channel.digital_max:
        raise InputError(path, f"the minimum of {channel.label} equals its maximum", "Mend the EDF header")
    return channel
