"""Tables, progress bars and JSON. Users' text is never read as markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ..scoring.caveats import origin_limit

if TYPE_CHECKING:
    from rich.console import Console

_WIDTH_WHEN_PIPED = 160


def _console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=None if is_terminal else _WIDTH_WHEN_PIPED
    )


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def warn(messages: Iterable[str], prefix: str = "warning") -> None:
    for message in messages:
        print(f"{prefix}: {message}.", file=sys.stderr)


def say_origin(trained_on: str, who: str = "This model") -> None:
    for limit in origin_limit(trained_on, who):
        print(f"{limit}.")


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(f"{cell:,}" if isinstance(cell, int) else "-" if cell is None else str(cell) for cell in row))
    print(title)
    _console().print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """One bar on standard error. Where that is a log, a line for each finished task."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = _console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task, current, finished = bar.add_task("Starting", total=None), "", ""

        def update(name: str, done: int, total: int) -> None:
            nonlocal current, finished
            if name != current:
                bar.reset(task, description=(current := name), total=total)
            bar.update(task, completed=done)
            if done == total and name != finished and not console.is_terminal:
                print(f"{(finished := name)}: done", file=sys.stderr)

        yield update
