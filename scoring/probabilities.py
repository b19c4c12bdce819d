"""A night's probabilities, each on the second that it describes."""

import numpy as np

from ..common.types import Array
from ..models.bundle import Bundle
from ..models.spo2_input import spo2_samples
from ..recordings.recording import Recording

FILE_NAME = "probabilities.csv"


def probabilities(bundle: Bundle, recording: Recording) -> Array:
    """A row for every second and a column for every output. NaN where there is no answer."""
    window = bundle.manifest.input
    samples = spo2_samples(recording, window.sample_hz)
    seconds = window.answered_seconds(samples)
    table = np.full((recording.seconds, len(bundle.manifest.outputs)), np.nan)
    table[seconds] = bundle.answers(samples, seconds + window.delay_s) / 256
    return table


def format_probabilities(bundle: Bundle, table: Array) -> str:
    lines = [",".join(["time_s", *bundle.manifest.outputs])]
    for second, row in enumerate(table.tolist()):
        # Eight digits give every 256th exactly.
        lines.append(",".join([str(second), *(f"{p:.8g}" if p == p else "" for p in row)]))
    return "\n".join(lines) + "\n"
