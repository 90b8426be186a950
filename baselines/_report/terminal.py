"""Tables in the terminal."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from baselines._report.cells import INTERVAL, printable, score_cells

Cells = tuple[list[str], list[list[str]]]
_ANY_WIDTH = 10_000


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _fits(table: Table) -> bool:
    console = Console(width=_ANY_WIDTH)
    width = shutil.get_terminal_size().columns
    return not console.is_terminal or console.measure(table).maximum <= width


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print cells as they are: no markup is read in them, and no number is cut short."""
    table = _table(header, rows)
    if not _fits(table):
        table.padding = 0
    Console(width=_ANY_WIDTH).print(table)


def _blocks(header: list[str], rows: list[list[str]]) -> Iterator[Cells]:
    """The scores in tables that fit the terminal. Each has the policies, and whole intervals."""

    def block(start: int, stop: int) -> Cells:
        first, *rest = ([row[0], *row[start:stop]] for row in (header, *rows))
        return first, rest

    start = 1
    scores = [at for at, title in enumerate(header) if at > 1 and title != INTERVAL]
    for at, end in pairwise([*scores, len(header)]):
        tight = _table(*block(start, end))
        tight.padding = 0
        if not _fits(tight):
            yield block(start, at)
            start = at
    yield block(start, len(header))


def print_scores(tables: Mapping[str, Any], notes: list[str], columns: Sequence[str] = ()) -> None:
    """Print tables from `summarise_episodes`, each under its title, and then the notes."""
    for title, table in tables.items():
        if title:
            print(printable(title))
        for block in _blocks(*score_cells(table, columns)):
            print_table(*block)
            print()
    for note in notes:
        print(printable(note))
