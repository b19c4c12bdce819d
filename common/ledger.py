"""The list of what we wrote in a folder, with checksums, which tells our files from users' files and edits."""

import json
from collections.abc import Iterable
from pathlib import Path

from .files import checksum

LEDGER = ".somnedge-files.json"

# For each owner, its files, each with the checksums that it may have.
Ledger = dict[str, dict[str, list[str]]]


def holds(path: Path, checksums: Iterable[str]) -> bool:
    try:
        return not path.is_symlink() and path.is_file() and checksum(path.read_bytes()) in checksums
    except OSError:
        return False


def lies_within(folder: Path, name: str) -> bool:
    """Whether `name` stays inside the folder, with no way out through `..` or a link."""
    path = Path(name)
    if path.anchor or not path.parts or ".." in path.parts:
        return False
    return len(path.parts) == 1 or (folder / path).parent.resolve() == folder.resolve() / path.parent


def read_ledger(folder: Path) -> Ledger:
    """Reads a folder's ledger. A missing or damaged one claims nothing, which errs on the side of keeping files."""
    try:
        owners = json.loads((folder / LEDGER).read_bytes())["owners"]
        return {
            owner: {name: list(sums) for name, sums in files.items() if lies_within(folder, name)}
            for owner, files in owners.items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def ledger_bytes(ledger: Ledger) -> bytes:
    return f"{json.dumps({'version': 1, 'owners': ledger}, indent=1, sort_keys=True)}\n".encode()
