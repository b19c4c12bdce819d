"""Reading users' files, and writing outputs without harm to anything that is not ours.

Each output folder holds a ledger of what we wrote there, with checksums. A file is replaced or removed
only while it still matches the ledger, so foreign files and users' edits are both safe.
"""

import hashlib
import json
import os
import stat
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from .errors import InputError

LEDGER = ".somnedge-files.json"

# For each owner, its files, each with the checksums that it may have.
_Ledger = dict[str, dict[str, list[str]]]


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_bytes(path: Path, what: str, largest: int = 1 << 30) -> bytes:
    cure = f"Give the path of {what}"
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(path, "this is not a file", cure)
        if status.st_size > largest:
            raise InputError(path, f"the file is over {largest >> 20} MiB", cure)
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(path, "there is no such file", cure) from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", cure) from None
    if not content:
        raise InputError(path, "the file is empty", cure)
    return content


def first_bytes(path: Path, count: int) -> bytes:
    """Enough to tell a format by. Empty if there is no such file, which its reader will then report."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(count)


def write_file(path: Path, content: bytes) -> None:
    """Replace one of our own working files, wholly or not at all."""
    _stage(path, content).replace(path)


def check_writable(folder: Path, names: Iterable[str]) -> None:
    """Fail now, before hours of work, where `write_outputs` would fail at the end."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(nearest, "this is a file, where a folder is needed", "Choose another --out")
    if not os.access(nearest, os.W_OK):
        raise InputError(nearest, "the folder cannot be written to", "Choose another --out")
    ledger = _read_ledger(folder)
    for name in names:
        path = folder / name
        if os.path.lexists(path) and not any(_holds(path, own.get(name, [])) for own in ledger.values()):
            raise InputError(
                path,
                "somnedge did not write this file, or it has been changed since",
                "Move it away, or choose another --out",
            )


def write_outputs(folder: Path, owner: str, files: Mapping[str, str | bytes]) -> list[Path]:
    """Make `files` the outputs of `owner` in `folder`, in place of that owner's earlier ones."""
    contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
    sums = {name: [checksum(content)] for name, content in contents.items()}
    check_writable(folder, (name for name in contents if not _holds(folder / name, sums[name])))
    ledger = _read_ledger(folder)
    for other, theirs in ledger.items():
        taken = [name for name in contents if _holds(folder / name, theirs.get(name, []))]
        if taken and other != owner:
            raise InputError(folder / taken[0], f"this file belongs to {other}", "Choose another name or --out")
    earlier = ledger.get(owner, {})
    new_folders = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    staged: dict[str, Path] = {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            staged[name] = _stage(folder / name, content)
        # Old and new files both count as ours until the last has moved, in case we are killed.
        either = {name: earlier.get(name, []) + sums.get(name, []) for name in {*earlier, *sums}}
        _write_ledger(folder, ledger | {owner: either})
        for name, path in staged.items():
            path.replace(folder / name)
        for name in earlier.keys() - contents.keys():
            if _holds(folder / name, earlier[name]):
                (folder / name).unlink()
        _write_ledger(folder, ledger | {owner: sums})
    except OSError as error:
        cure = "Free some space, or choose another --out"
        raise InputError(folder, f"cannot be written ({error.strerror})", cure) from None
    finally:
        for path in staged.values():
            path.unlink(missing_ok=True)
        for path in new_folders:
            with suppress(OSError):  # It stays if it holds anything.
                path.rmdir()
    return [folder / name for name in contents]


def _stage(path: Path, content: bytes) -> Path:
    staged = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with staged.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        staged.unlink(missing_ok=True)
        raise
    return staged


def _holds(path: Path, checksums: list[str]) -> bool:
    try:
        return not path.is_symlink() and path.is_file() and checksum(path.read_bytes()) in checksums
    except OSError:
        return False


def _read_ledger(folder: Path) -> _Ledger:
    """A missing or damaged ledger claims nothing, which errs on the side of keeping files."""
    try:
        owners = json.loads((folder / LEDGER).read_bytes())["owners"]
        return {
            owner: {name: list(sums) for name, sums in files.items() if Path(name).name == name}
            for owner, files in owners.items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _write_ledger(folder: Path, ledger: _Ledger) -> None:
    text = json.dumps({"version": 1, "owners": ledger}, indent=1, sort_keys=True)
    write_file(folder / LEDGER, f"{text}\n".encode())
