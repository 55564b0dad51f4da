"""Printing. Results go to standard output and all else to standard error, as plain text."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence


def _tame(text: str) -> str:
    """Users' text cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def note(notes: Iterable[str], label: str = "Note") -> None:
    for text in notes:
        print(f"{label}: {_tame(text)}", file=sys.stderr)


def amount(value: float) -> str:
    """Money or revenue, without trailing zeros."""
    return f"{value:,.6f}".rstrip("0").rstrip(".")


def print_pairs(pairs: Mapping[str, str | None]) -> None:
    shown = {name: value for name, value in pairs.items() if value is not None}
    for name, value in shown.items():
        print(f"{name:<{max(map(len, shown))}}  {_tame(value)}")


def print_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Columns that start with a digit are set to the right. No cell is ever cut or wrapped."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for i, name in enumerate(head):
        numeric = all(re.match(r"[-+]?\d|$", row[i]) for row in rows)
        table.add_column(Text(_tame(name)), justify="right" if numeric else "left")
    for row in rows:
        table.add_row(*(Text(_tame(cell)) for cell in row))
    Console(width=1000).print(table)
