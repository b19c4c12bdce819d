"""A night's probabilities, each on the second that it describes."""

from pathlib import Path

import numpy as np

from ..common.files import write_outputs
from ..common.types import Array
from ..models.bundle import Bundle
from ..models.spo2_input import spo2_samples
from ..recordings.recording import Recording


def probabilities(bundle: Bundle, recording: Recording) -> Array:
    """A row for every second and a column for every output. NaN where there is no answer."""
    window = bundle.manifest.input
    samples = spo2_samples(recording, window.sample_hz)
    seconds = window.answered_seconds(samples)
    table = np.full((recording.seconds, len(bundle.manifest.outputs)), np.nan)
    table[seconds] = bundle.answers(samples, seconds + window.delay_s) / 256
    return table


def write_probabilities(folder: Path, bundle: Bundle, table: Array) -> Path:
    lines = [",".join(["time_s", *bundle.manifest.outputs])]
    for second, row in enumerate(table.tolist()):
        # Eight digits give every 256th exactly.
        lines.append(",".join([str(second), *(f"{p:.8g}" if p == p else "" for p in row)]))
    return write_outputs(folder, "a night's scores", {"probabilities.csv": "\n".join(lines) + "\n"})[0]
