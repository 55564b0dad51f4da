"""Progress, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(total: int, label: str = "") -> Iterator[Callable[[int], None]]:
    """Shows how many are done: as a bar on a terminal; elsewhere, as a line for each tenth."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

        columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
        with Progress(label, *columns, console=Console(stderr=True), refresh_per_second=4) as bar:
            task = bar.add_task("", total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    tenths = {0}

    def show(done: int) -> None:
        if 10 * done // total not in tenths:
            tenths.add(10 * done // total)
            print(f"{label} {done}/{total}".strip(), file=sys.stderr, flush=True)

    yield show
