"""Tables and progress on the terminal. Users' text is never read as markup."""

import contextlib
import textwrap
from collections.abc import Callable, Iterator

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from gym_gensync.text import printable

_WIDTH_OF_A_FILE, _ROOMY_WIDTH, _WIDTH_OF_A_NOTE = 160, 100, 80


def print_table(
    title: str,
    rows: list[list[str]],
    *,
    numbers: bool = True,
    whole_first: bool = False,
    note: str = "",
) -> None:
    """The first row is the header. With ``whole_first``, the first column is never folded."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_FILE
    title = printable(title, console.encoding)
    rows = [[printable(cell, console.encoding) for cell in row] for row in rows]
    is_narrow = console.width < _ROOMY_WIDTH
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=is_narrow)
    for number, name in enumerate(rows[0]):
        table.add_column(
            Text(name), justify="right" if numbers and number else "left", overflow="fold"
        )
    table.columns[0].no_wrap = whole_first
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    lines = textwrap.wrap(printable(note, console.encoding), min(console.width, _WIDTH_OF_A_NOTE))
    console.print(Text(title, "bold"), table, *map(Text, lines), "", sep="\n")


@contextlib.contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total). Where no terminal is attached it prints a line every tenth."""
    console, tenths = Console(stderr=True, highlight=False), 0
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(what, total=None)

        def update(done: int, total: int) -> None:
            nonlocal tenths
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and 10 * done // total > tenths:
                tenths = 10 * done // total
                console.print(f"{what}: {done:,} of {total:,}")

        yield update
