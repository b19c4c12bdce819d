"""Times written as on a clock, with or without dates."""

import math
import re
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.types import Array
from ..options import DATE_ORDERS, ReadOptions
from ..recording import LONGEST_S
from .dates import parse_stamp, readings
from .times import DAY_S, HOUR_S, UNIX_DAY, Times, ambiguous

_COLONS = re.compile(r"(.{0,60}?\d:\d\d:)([0-5]\d(?:[.,]\d+)?)(?![\d:]|[.,]\d)(.*)", re.ASCII)
_FULL_STOPS = re.compile(r"((?:[^:]{0,60} )?\d\d?\.\d\d\.)([0-5]\d)()", re.ASCII)
_HOURS, _SECONDS, _HALF_DAY = 1, 2, 4
_UNREADABLE = (math.nan,) * 4


class ClockTimes:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._days = {"": 0}

    def parse(self, cells: list[str]) -> Array:
        """Parses cells into rows x 4: the time of day (s), the date's number, the zone (s), and the fields written."""
        # Rows differ mostly in their seconds, so the rest is parsed once a minute.
        minutes: dict[str, int] = {}
        which, seconds = [], []
        for cell in cells:
            if split := _COLONS.fullmatch(cell) or _FULL_STOPS.fullmatch(cell):
                before, second, after = split.groups()
                cell = f"{before}00{after}"
            seconds.append(second.replace(",", ".") if split else "0")
            which.append(minutes.setdefault(cell, len(minutes)))
        parsed = np.array([self._fields(cell) for cell in minutes], float).reshape(-1, len(_UNREADABLE))[which]
        parsed[:, 0] += np.array(seconds, float)
        return parsed

    def _fields(self, cell: str) -> tuple[float, ...]:
        if (stamp := parse_stamp(cell)) is None:
            return _UNREADABLE
        day = self._days.setdefault(stamp.day, len(self._days))
        zone_s = math.nan if stamp.zone_s is None else stamp.zone_s
        written = _HOURS * stamp.has_hours + _SECONDS * stamp.has_seconds + _HALF_DAY * stamp.has_half_day
        # Spreadsheets write midnight as the date alone.
        return stamp.clock_s or 0, day, zone_s, written

    def resolve(self, path: Path, parsed: Array) -> Times:
        clock_s, days, zones_s, forms = parsed.T
        written = np.bitwise_or.reduce(forms.astype(np.int8))
        times = Times(clock_s.copy(), is_clock=True)
        times.may_be_half_day = not written & _HALF_DAY and clock_s.min() >= 3600 and clock_s.max() < 13 * 3600
        if days.any():
            if not clock_s.any():
                raise InputError(
                    path, "its times are dates without a time of day", "Choose the column with --time-column"
                )
            self._add_dates(path, times, days.astype(np.int64))
        elif written == _SECONDS or (written == _HOURS and self._is_minutes_and_seconds(path, clock_s)):
            # Spreadsheets show a time with a fraction as mm:ss.0, which starts again each hour.
            times.seconds /= 60 if written == _HOURS else 1
            times.wrap_s, times.may_be_half_day = HOUR_S, False
        if not np.isnan(zones_s).all():
            if np.isnan(zones_s).any():
                raise InputError(path, "only some of its times have a time zone", "Write them all in one way")
            times.zones_s, times.seconds = zones_s, times.seconds - zones_s
        return times

    def _is_minutes_and_seconds(self, path: Path, clock_s: Array) -> bool:
        steps = np.diff(clock_s)
        if clock_s.max() > DAY_S:
            return True
        if np.abs(steps).max() > 20 * 3600 or (steps == 0).mean() > 0.5:
            return False
        if self._options.time_unit not in ("s", "min"):
            cause = "times such as 12:34 may end in minutes or in seconds"
            raise ambiguous(path, cause, "--time-unit min or --time-unit s")
        return self._options.time_unit == "s"

    def _add_dates(self, path: Path, times: Times, days: Array) -> None:
        # A date that is written only where it changes holds until the next.
        dated = np.flatnonzero(days)
        days = days[dated[np.maximum(np.searchsorted(dated, np.arange(len(days)), "right") - 1, 0)]]
        used, places = np.unique(days, return_inverse=True)
        written = list(self._days)
        texts = [written[day] for day in used]
        each = [readings(text) for text in texts]
        possible = {
            order: tuple(own[order].toordinal() - UNIX_DAY for own in each)
            for order in DATE_ORDERS
            if all(order in own for own in each)
        }
        if not possible:
            cause = f"its dates, such as {texts[0]!r} and {texts[-1]!r}, do not all put day and month in the same order"
            raise InputError(path, cause, "Write them all in one way")
        # The step at midnight settles most: read wrongly, it is a month or a year.
        spans = {order: max(found) - min(found) for order, found in possible.items()}
        longest = max(LONGEST_S // DAY_S, min(spans.values()))
        possible = {order: found for order, found in possible.items() if spans[order] <= longest}
        wanted = self._options.date_order
        if wanted is None and re.search(r"\d\.\d+\.\d", texts[0]):
            wanted = "dmy"  # Nobody writes the month first with full stops.
        elif wanted is not None and wanted not in possible:
            times.warnings.append(
                f"Its dates do not fit --date-order {wanted}, and were read as {next(iter(possible))}"
            )
        choices = {possible[wanted]} if wanted and wanted in possible else set(possible.values())
        option = " or ".join(f"--date-order {order}" for order in possible)
        if len({tuple(np.diff(choice)) for choice in choices}) > 1:
            raise ambiguous(path, f"dates such as {texts[0]!r} and {texts[-1]!r} can be read in several orders", option)
        numbers = np.array(min(choices))
        times.has_date = len(choices) == 1
        if not times.has_date:
            numbers -= numbers.min()
            times.warnings.append(f"The date {texts[0]!r} is ambiguous, which changes no figure; {option} settles it")
        times.seconds += numbers[places] * DAY_S
