"""Labels in the XML of the National Sleep Research Resource, and in the Profusion XML beside it."""

import math
from pathlib import Path
from xml.etree import ElementTree

from ...common.errors import InputError
from ..recording import EPOCH_S
from ..tables.text import number, read_text
from .notes import Note, Scoring

_CURE = "Give the -nsrr.xml or -profusion.xml file of the recording"
_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R", "6": "?", "9": "?"}


def read_nsrr(path: Path) -> Scoring:
    text = read_text(path, "NSRR XML").lstrip()
    if "<!ENTITY" in text:  # They can be made to fill all memory.
        raise InputError(path, "it defines XML entities, which no scoring file does", _CURE)
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(path, f"the XML is damaged ({error})", "Copy it again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in ("PSGAnnotation", "CMPStudyConfig"):
        raise InputError(path, f"its root is {root.tag[:40]!r}, not PSGAnnotation or CMPStudyConfig", _CURE)

    notes, unsure, covers_breathing = [], 0, False
    for count, event in enumerate(root.iter("ScoredEvent"), 1):
        kind = (event.findtext("EventType") or "").lower()
        name, _, code = (event.findtext("EventConcept") or event.findtext("Name") or "").strip().partition("|")
        covers_breathing |= kind.startswith("respiratory")
        if name.lower() == "recording start time":
            continue
        if kind.startswith("stages"):
            name = _stage(code) if code.strip().isdigit() else name
        elif name.lower() == "unsure" and kind.partition("|")[0] in ("respiratory", ""):
            name, unsure = "hypopnea", unsure + 1
        onset_s, duration_s = (_seconds(path, event, field, f"event {count}") for field in ("Start", "Duration"))
        notes.append(Note(onset_s, duration_s, name))
    if epochs := list(root.iter("SleepStage")):
        epoch_s = _seconds(path, root, "EpochLength", "the file") if root.findtext("EpochLength") else EPOCH_S
        notes += [Note(at * epoch_s, epoch_s, _stage(own.text or "9")) for at, own in enumerate(epochs)]
    warning = f"Events marked Unsure in {path.name} count as hypopneas, which they are in MESA: {unsure:,}"
    return Scoring(notes, covers_breathing, warnings=(warning,) if unsure else ())


def _stage(code: str) -> str:
    return _STAGES.get(code.strip(), f"stage {code.strip()}")


def _seconds(path: Path, element: ElementTree.Element, field: str, owner: str) -> float:
    text = element.findtext(field) or ""
    if (value := number(text)) is None or math.isnan(value):
        raise InputError(path, f"the {field} of {owner} is {text[:40]!r}, which is not a number", "Mend it")
    return value
