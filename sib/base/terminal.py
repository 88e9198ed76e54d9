"""Prints text, tables and progress on a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

_CONTROLS = (*range(9), *range(11, 32), *range(127, 160))
_REORDERING = (*range(0x202A, 0x202F), *range(0x2066, 0x206A))
_UNPRINTABLE = dict.fromkeys((*_CONTROLS, *_REORDERING), "�")


def printable(text: str) -> str:
    """Return untrusted text as one line, without control characters that could steer a terminal."""
    return printable_lines(text).replace("\n", " ")


def printable_lines(text: str) -> str:
    return text.replace("\r\n", "\n").translate(_UNPRINTABLE)


def warn(message: str) -> None:
    print(printable(message), file=sys.stderr)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print `rows` under the headings `columns`. Cells are made `printable`, and folded to fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    from sib.base.findings import cell_text

    headed = (Column(Text(printable(name)), overflow="fold") for name in columns)
    drawn = Table(*headed, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        drawn.add_row(*(Text(printable(cell_text(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    if title:
        console.print(Text(f"\n{printable(title)}", style="bold"))
    console.print(drawn)


@contextmanager
def progress(name: str, total_bytes: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a progress bar on a terminal. Yields a function to call with each count of bytes."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import filesize
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    console, done = Console(stderr=True), 0
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        # One byte more keeps the clock running while the broker works on what it was sent.
        task = bar.add_task(printable(name), total=total_bytes and total_bytes + 1)

        def advance(count: int) -> None:
            nonlocal done
            done = min(done + count, total_bytes or done + count)
            bar.update(
                task, completed=done, description=printable(f"{name} {filesize.decimal(done)}")
            )

        yield advance


@contextmanager
def fraction_progress(name: str) -> Iterator[Callable[[float], None]]:
    """As `progress`, for a function that is called with the fraction that is done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(name)), total=None)
        yield lambda fraction: bar.update(task, total=1, completed=fraction)
