"""Tables in the terminal."""

import shutil
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from baselines._report.cells import printable, score_cells


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print cells as they are: no markup is read in them, and no number is cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=10_000)
    if console.is_terminal and console.measure(table).maximum > shutil.get_terminal_size().columns:
        table.padding = 0
    console.print(table)


def print_scores(tables: Mapping[str, Any], notes: list[str], columns: Sequence[str] = ()) -> None:
    """Print tables from `summarise_episodes`, each under its title, and then the notes."""
    for title, table in tables.items():
        if title:
            print(printable(title))
        print_table(*score_cells(table, columns))
        print()
    for note in notes:
        print(printable(note))
