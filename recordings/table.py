"""Delimited text as people save it: any usual separator and encoding, title rows, decimal commas."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ..common.errors import InputError
from ..common.files import read_bytes

_SEPARATORS = ",;\t| "
_MOST_TITLE_ROWS = 50
_BLANKS = frozenset({"", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)

# Our name for each column, with the headings that mean it, in lower case and without punctuation.
Columns = Mapping[str, Sequence[str]]


@dataclass(frozen=True, slots=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def error(self, cause: str, cure: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}", cause, cure)

    def text(self, column: str) -> str:
        if not self.cells[column]:
            raise self.error(f"{column} is empty", "Fill it in, or remove the row")
        return self.cells[column]

    def folded(self, column: str) -> str:
        """Without the differences that people do not see or mean: case, width, kinds of space."""
        return " ".join(unicodedata.normalize("NFKC", self.cells[column]).casefold().split())

    def number(self, column: str, *, may_be_blank: bool = False) -> float:
        """The cell's value; NaN for a blank where that is allowed."""
        text = self.folded(column).removesuffix("%").strip().replace("\u2212", "-")
        if " " in text:
            text = re.sub(r"(?<=\d) (?=\d{3}\b)", "", text)
        if _NUMBER.fullmatch(text) and math.isfinite(value := float(text.replace(",", "."))):
            return value
        if may_be_blank and text in _BLANKS:
            return math.nan
        cure = "Write a plain number" + (", or leave the cell empty" if may_be_blank else "")
        raise self.error(f"{column} is {self.cells[column][:40]!r}, which is not a number", cure)


def read_rows(path: Path, what: str, required: Columns, optional: Columns | None = None) -> Iterator[Row]:
    """The rows under the first line that has every required heading. Empty rows are skipped."""
    text = read_text(path, what)
    for separator in _SEPARATORS:
        lines = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            header = next((row for row in islice(lines, _MOST_TITLE_ROWS) if _has(row, required)), None)
        except csv.Error:
            continue
        if header is not None:
            break
    else:
        raise InputError(path, f"no row has the headings {', '.join(required)}", f"Give {what}")
    places = _places(path, header, {**required, **(optional or {})})
    try:
        for cells in lines:
            if not "".join(cells).strip() or cells[0].startswith("# ") or cells == header:
                continue
            cells += [""] * (len(header) - len(cells))
            found = {name: "" if place is None else cells[place].strip() for name, place in places.items()}
            row = Row(path, lines.line_num, found)
            if any(cell.strip() for cell in cells[len(header) :]):
                cure = "Quote any value that holds the separator, such as a decimal comma"
                raise row.error("the row has more cells than the header", cure)
            yield row
    except csv.Error as error:
        raise InputError(f"{path}, line {lines.line_num}", f"the table is damaged ({error})", f"Give {what}") from None


def refuse_grouped_digits(rows: Sequence[Row], column: str) -> None:
    """Among whole numbers, 1,200 or 1.200 may be twelve hundred or one and a fifth."""
    marked = [row for row in rows if re.search("[.,]", row.cells[column])]
    if 0 < len(marked) < len(rows) and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", row.cells[column]) for row in marked):
        cause = f"{column} is {marked[0].cells[column]!r}, which may be thousands or a fraction"
        raise marked[0].error(cause, "Write thousands without a separator, or give every row its decimals")


def read_text(path: Path, what: str) -> str:
    content = read_bytes(path, what)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(path, "this is not a text file", f"Give {what}")
    return text.rstrip("\x1a")


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).lower())


def _has(cells: list[str], columns: Columns) -> bool:
    keys = {_key(cell) for cell in cells}
    return all(keys.intersection(headings) for headings in columns.values())


def _places(path: Path, header: list[str], columns: Columns) -> dict[str, int | None]:
    places: dict[str, int | None] = {}
    for name, headings in columns.items():
        found = [place for place, cell in enumerate(header) if _key(cell) in headings]
        if len(found) > 1:
            both = " and ".join(str(place + 1) for place in found)
            raise InputError(path, f"columns {both} could each be {name}", "Rename or remove all but one")
        places[name] = found[0] if found else None
    return places
