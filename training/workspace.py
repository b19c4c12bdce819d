"""The folder in which a run keeps what it needs to resume."""

import re
import shutil
import zipfile
import zlib
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..common.files import write_file
from ..common.types import Array
from ..models.bundle import pack_arrays


class Workspace:
    """Named after everything that shapes the run, so that another run neither resumes nor disturbs it."""

    def __init__(self, out: Path, identity: str) -> None:
        out = out.resolve()
        self.folder = out.with_name(f"{out.name}.resume-{identity}")

    def path(self, name: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / re.sub(r"\W+", "-", name)

    def save(self, name: str, arrays: dict[str, Array]) -> None:
        write_file(self.path(name).with_suffix(".npz"), pack_arrays(arrays))

    def load(self, name: str) -> dict[str, Array] | None:
        path = self.path(name).with_suffix(".npz")
        if not path.exists():
            return None
        try:
            with np.load(path, allow_pickle=False) as stored:
                return dict(stored)
        except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            raise self.damaged() from None

    def damaged(self) -> InputError:
        return InputError(self.folder, "the interrupted run's state is damaged", "Delete that folder to start again")

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
