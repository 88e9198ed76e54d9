"""Where a command writes its data."""

import codecs
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sib.base.terminal import printable_lines, progress
from sib.errors import BadInput

Write = Callable[[bytes], object]


@contextmanager
def output(path: Path | None) -> Iterator[Write]:
    """Write to standard output, or to a private file that gets its name only once complete."""
    if path is None and sys.stdout.isatty():
        decoder = codecs.getincrementaldecoder("utf-8")()
        yield lambda piece: sys.stdout.write(printable_lines(decoder.decode(piece)))
    elif path is None:
        yield sys.stdout.buffer.write
    else:
        try:
            is_special = path.exists() and not path.is_file()
            with path.open("wb") if is_special else _draft(path) as file, progress(path.name) as on:
                yield lambda piece: on(file.write(piece))
        except OSError as error:
            raise BadInput(f"{path} cannot be written: {error.strerror}") from None
        if not is_special:
            print(printable_lines(f"{path}: {path.stat().st_size:,} bytes"))


@contextmanager
def _draft(path: Path) -> Iterator[IO[bytes]]:
    import tempfile

    path = path.resolve()
    descriptor, name = tempfile.mkstemp(".part", path.name + ".", path.parent)
    try:
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)
