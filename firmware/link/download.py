"""The flash log as files: one for each night, which later downloads only add to."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import chain, count
from pathlib import Path

from ...common.errors import InputError
from ...common.ledger import holds, read_ledger
from ...common.outputs import write_outputs
from ...common.types import Progress, no_progress
from ...recordings.formats.device_log import (
    DeviceLog,
    Second,
    format_head,
    format_note,
    format_rows,
    parse_log,
)
from ...recordings.recording import EPOCH_S, LONGEST_S
from .device import Device
from .protocol import BLOCK_S, LOG_VERSION, Block, Identity

_LONGEST_BREAK_S = 3 * 3600
# How far two downloads may differ on when a boot began: a slack, and a crystal's drift.
_START_SLACK_S, _DRIFT = 3, 2e-4
_DOWNLOADED_AT = "downloaded_at_s"


@dataclass(frozen=True)
class LoggedNight(DeviceLog):
    boot: int = 0
    name: str = ""

    def figures(self) -> dict[str, float | None]:
        """Sums the night up by the board's own answers. The figures of a model that gave none are None."""
        seconds = self.seconds
        valid_s = sum(second.spo2 is not None for second in seconds)
        events = sum(second.event for second in seconds) if any(s.answer is not None for s in seconds) else None
        stages = [second.stage for second in seconds if second.stage]
        sleep_s, sleep_events = sum(s.sleep_s or 0 for s in seconds), sum(s.sleep_events or 0 for s in seconds)
        screenings = [second.screening for second in seconds if second.screening is not None]
        return {
            "duration_s": seconds[-1].time_s - seconds[0].time_s + 1,
            "valid_s": valid_s,
            "events": events,
            "event_index": round(3600 * events / valid_s, 1) if valid_s and events is not None else None,
            "asleep_s": EPOCH_S * sum(stage != "wake" for stage in stages) if stages else None,
            "sleep_event_index": round(3600 * sleep_events / sleep_s, 1) if sleep_s else None,
            "screening": round(sum(screenings) / len(screenings) / 256, 3) if screenings else None,
        }

    def write(self, folder: Path) -> "tuple[Path, LoggedNight]":
        """Adds its rows to the night's file. Returns that file, and the whole night that it holds.

        A file that its user has changed stays as it is, and the night goes on in a new one.
        """
        earlier = dict(self._earlier_downloads(folder))
        for path, log in earlier.items():
            if set(self.seconds) <= set(log.seconds):
                return path, self._joined(log)
        ledger = read_ledger(folder)
        ours = [path for path in earlier if holds(path, ledger.get(_owner(path), {}).get(path.name, ()))]
        night = self._joined(earlier[(ours or list(earlier))[0]]) if earlier else self
        names = (folder / f"{self.name}{suffix}.csv" for suffix in chain([""], (f"-{number}" for number in count(2))))
        path = ours[0] if ours else next(path for path in names if not os.path.lexists(path))
        text = format_head() + format_note(night.notes) + format_rows(night.seconds)
        write_outputs(folder, _owner(path), {path.name: text})
        return path, night

    def _earlier_downloads(self, folder: Path) -> Iterator[tuple[Path, DeviceLog]]:
        for path in sorted(folder.glob(f"night-{self.boot:03d}-*.csv")):
            with suppress(InputError):
                log = parse_log(path)
                if log.seconds and self._belongs_to(log, has_its_name=path.name.startswith(self.name)):
                    yield path, log

    def _belongs_to(self, log: DeviceLog, *, has_its_name: bool) -> bool:
        """Whether a log with this boot's number is of this very night. Numbers recur after an erase, and by board."""
        if log.notes.get("board") != self.notes["board"]:
            return False
        if self.seconds[-1].time_s - log.seconds[0].time_s >= LONGEST_S:
            return False
        theirs = {second.time_s: second for second in log.seconds}
        if shared := [second for second in self.seconds if second.time_s in theirs]:
            agrees = all(second == theirs[second.time_s] for second in shared)
            return agrees and (has_its_name or any(second.pulse for second in shared))
        first = self.seconds[0].time_s
        step = first - log.seconds[-1].time_s
        if step == 1 and first % BLOCK_S:  # Only a download ends a block in mid-minute, and this goes on from there.
            return True
        read_at = log.notes.get(_DOWNLOADED_AT)
        if not (self.start and log.start and isinstance(read_at, int)):
            return False
        began_together = abs(self.start.timestamp() - log.start.timestamp()) <= _START_SLACK_S + _DRIFT * first
        return began_together and 0 < step <= _LONGEST_BREAK_S and first > read_at - BLOCK_S

    def _joined(self, log: DeviceLog) -> "LoggedNight":
        """The earlier start stands, so that a clock that was set since does not move the night."""
        seconds = {second.time_s: second for second in (*log.seconds, *self.seconds)}
        notes = self.notes | log.notes | {name: self.notes[name] for name in self.notes.keys() & {_DOWNLOADED_AT}}
        return replace(self, notes=notes, seconds=[seconds[time_s] for time_s in sorted(seconds)])


def _owner(path: Path) -> str:
    return f"the download {path.stem}"


def download_log(
    device: Device, folder: Path, clock: Callable[[], datetime], *, erase: bool, progress: Progress = no_progress
) -> tuple[dict[Path, LoggedNight], int]:
    """Writes the board's nights. Returns them by file, and how many blocks were torn."""
    stored: list[bytes] = []
    files: dict[Path, LoggedNight] = {}
    written: list[list[Second]] = []
    torn = 0

    def save(blocks: Iterable[bytes]) -> None:
        nonlocal torn
        stored.extend(blocks)
        nights, torn = split_nights(stored, device.identify(), clock())
        files.update(night.write(folder) for night in nights if night.seconds not in written)
        written[:] = [night.seconds for night in nights]

    save(device.log_blocks(progress))
    if erase:
        device.erase_log(set(stored), save, progress)
    return files, torn


def split_nights(stored: Iterable[bytes], identity: Identity, now: datetime) -> tuple[list[LoggedNight], int]:
    """Splits blocks into nights at each reset or long break, and counts torn ones. `now` is the identity's time."""
    runs: list[list[Block]] = []
    torn, starts = 0, dict[int, int]()
    for block in map(Block.parse, stored):
        if block is None:
            torn += 1
        elif block.version != LOG_VERSION:
            cause = f"it has format version {block.version}, and this release reads {LOG_VERSION}"
            raise InputError("the board's log", cause, "Upgrade somnedge")
        elif block.start is not None:
            starts[block.boot] = block.start
        elif runs and _continues(runs[-1][-1], block):
            runs[-1].append(block)
        else:
            runs.append([block])
    return [_night(blocks, identity, now, starts.get(blocks[0].boot)) for blocks in runs], torn


def _continues(last: Block, block: Block) -> bool:
    return block.boot == last.boot and 0 < block.seconds[0].time_s - last.seconds[-1].time_s <= _LONGEST_BREAK_S


def _night(blocks: list[Block], identity: Identity, now: datetime, start: int | None) -> LoggedNight:
    first = blocks[0]
    notes = identity.notes() if first.model_id == identity.model_id & 0xFFFF else {"board": identity.board}
    notes |= {"curve": first.curve, "swap_leds": first.swap_leds}
    if first.boot == identity.boot:  # The board has no calendar, but it has been counting since then.
        notes["start"] = (now - timedelta(seconds=identity.second)).isoformat(timespec="seconds")
        notes[_DOWNLOADED_AT] = identity.second
    elif start is not None:
        notes["start"] = datetime.fromtimestamp(start).astimezone().isoformat(timespec="seconds")
    if sum(block.has_loose_clock for block in blocks) > 1:  # A clock that is only late costs the first.
        notes["loose_clock"] = True
    # Boots are numbered from 1 again after an erase, so the checksum keeps names apart.
    name = f"night-{first.boot:03d}-{first.seconds[0].time_s // 3600:03d}h-{first.checksum:08x}"
    return LoggedNight(notes, [second for block in blocks for second in block.seconds], boot=first.boot, name=name)
