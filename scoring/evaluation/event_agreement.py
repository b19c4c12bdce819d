"""Detected events and their index, against labelled ones."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...common.types import Array
from ...recordings.recording import EPOCH_S, Labels
from ..events import BANDS, severity
from .metrics import reported
from .tables import Figures, Table, number

LEAST_OVERLAP = 0.3  # Intersection over union.


class EventCounts(NamedTuple):
    """Counts of events and seconds, which add up over a person's nights."""

    valid_s: int
    detected: int
    labelled: int
    matched: int  # One to one, by `LEAST_OVERLAP`.
    touching: int  # One to one, by any overlap.
    off_the_epochs: int  # Labelled events that are not whole epochs.
    positive_minutes: int


def labelled_spans(labels: Labels) -> Array:
    return np.array([(event.onset_s, event.onset_s + event.duration_s) for event in labels.events]).reshape(-1, 2)


def count_events(detected: Array, labels: Labels, valid_s: int, positive_minutes: int) -> EventCounts:
    """Count a night's events and their matches. `detected` has a row of onset and end for each event."""
    labelled = labelled_spans(labels)
    detected = detected[(detected[:, 1] > labels.start_s) & (detected[:, 0] < labels.end_s)]
    off_the_epochs = int(((labelled - labels.start_s) % EPOCH_S != 0).any(1).sum())
    matched = count_matches(detected, labelled, LEAST_OVERLAP), count_matches(detected, labelled, 0)
    return EventCounts(valid_s, len(detected), len(labelled), *matched, off_the_epochs, positive_minutes)


def count_matches(detected: Array, labelled: Array, least: float) -> int:
    """Count pairs that overlap by `least` or more, taking the best first and each event once."""
    pairs = []
    labelled = labelled[np.argsort(labelled[:, 0], kind="stable")]
    for index, ((onset, end), first, last) in enumerate(zip(detected, *_near(detected, labelled), strict=True)):
        onsets, ends = labelled[first:last].T
        shared = np.minimum(end, ends) - np.maximum(onset, onsets)
        overlap = shared / (np.maximum(end, ends) - np.minimum(onset, onsets))
        pairs += [(overlap[other], index, first + other) for other in np.flatnonzero((shared > 0) & (overlap >= least))]
    ours, theirs = set(), set()
    for _, index, other in sorted(pairs, reverse=True):
        if index not in ours and other not in theirs:
            ours.add(index)
            theirs.add(other)
    return len(ours)


def count_touching(spans: Array, others: Array) -> int:
    """Count the spans that overlap any of the others."""
    first, last = _near(spans, others[np.argsort(others[:, 0])])
    return int((first < last).sum())


def _near(spans: Array, others: Array) -> tuple[Array, Array]:
    """Find the range of the others, which are in order of onset, outside which none overlaps each span."""
    first = np.searchsorted(np.maximum.accumulate(others[:, 1]), spans[:, 0], "right")
    return first, np.searchsorted(others[:, 0], spans[:, 1])


def intraclass_correlation(first: Array, second: Array) -> float | None:
    """Compute ICC(2,1): two-way, absolute agreement, single measure."""
    table, count = np.column_stack([first, second]), len(first)
    if count < 2 or np.ptp(table) == 0:
        return None
    rows, columns = 2 * table.mean(1).var(ddof=1), count * table.mean(0).var(ddof=1)
    error = np.var(first - second, ddof=1) / 2
    with np.errstate(invalid="ignore", divide="ignore"):
        return reported((rows - error) / (rows + error + 2 * (columns - error) / count))


def event_figures(people: Sequence[Array], *, by_epoch: bool) -> Figures:
    """Pool each person's `EventCounts`. Labels by epoch neither place nor count events, so most are then None."""
    counts = EventCounts(*np.array(people).T)
    per_hour = 3600 / np.asarray(counts.valid_s)
    index, reference, total = counts.detected * per_hour, counts.labelled * per_hour, EventCounts(*np.sum(people, 0))
    bands = [severity(each) for each in index]
    figures = {
        "labels_by_epoch": by_epoch,
        "median_index": reported(np.median(index)),
        "people_by_band": {name: bands.count(name) for name, _ in BANDS},
        "correlation_with_positive_minutes": _correlation(index, counts.positive_minutes * per_hour),
    }
    differences = index - reference
    spread = 1.96 * differences.std(ddof=1) if len(people) > 1 else np.nan
    by_event = {
        "detected": int(total.detected),
        "labelled": int(total.labelled),
        "matched": _rates(total.matched, total),
        "touching": _rates(total.touching, total),
        "index_icc": intraclass_correlation(index, reference),
        "index_error": reported(np.abs(differences).mean()),
        "indices": [[round(float(each), 2) for each in pair] for pair in zip(index, reference, strict=True)],
        "index_bias": reported(differences.mean()),
        "index_limits": [reported(differences.mean() + sign * spread) for sign in (-1, 1)],
        "same_band": sum(band == severity(each) for band, each in zip(bands, reference, strict=True)),
    }
    return figures | (dict.fromkeys(by_event) if by_epoch else by_event)


def are_by_epoch(people: Sequence[Array]) -> bool:
    total = EventCounts(*np.sum(people, 0))
    return bool(total.labelled and not total.off_the_epochs)


def _rates(matched: int, total: EventCounts) -> dict[str, float | None]:
    among = {"precision": total.detected, "recall": total.labelled, "f1": (total.detected + total.labelled) / 2}
    return {name: reported(matched / count) if count else None for name, count in among.items()}


def _correlation(first: Array, second: Array) -> float | None:
    varies = len(first) > 2 and np.ptp(first) > 0 and np.ptp(second) > 0
    return reported(np.corrcoef(first, second)[0, 1]) if varies else None


def event_tables(figures: Figures) -> Iterator[Table | str]:
    events, groups = figures["events"], {"everyone": figures, **figures["groups"]}
    rows = [
        [name, f"{own['events']['median_index']:.1f}", *own["events"]["people_by_band"].values()]
        for name, own in groups.items()
    ]
    yield Table("People in each band, which is not validated", ["", "median index", *events["people_by_band"]], rows)
    if events["labels_by_epoch"]:
        yield "These labels mark epochs, so they neither place nor count events. Positive minutes are not an AHI;"
        yield f"the index correlates with their share at r = {number(events['correlation_with_positive_minutes'])}."
        return
    rules = {"overlap of 0.3 or more": events["matched"], "any overlap": events["touching"]}
    title = f"Events, one to one: {events['detected']:,} detected and {events['labelled']:,} labelled"
    rows = [[name, *map(number, rates.values())] for name, rates in rules.items()]
    yield Table(title, ["", "precision", "recall", "F1"], rows)
    bias, low, high = (number(each, 1) for each in (events["index_bias"], *events["index_limits"]))
    if figures["people"] == 1:
        yield f"The index less that of the labels: {bias} a valid hour."
    else:
        yield (
            f"The index against labelled events a valid hour: ICC {number(events['index_icc'])}; bias {bias}, limits "
            f"{low} to {high}; {events['same_band']} of {len(events['indices'])} people in the same band."
        )
