"""The graph's checkpoint: a copy of the store that is never written to, and its manifest."""

import os
import shutil
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sib.core.storage.checksums import file_checksum
from sib.core.storage.folder import write_durably

MANIFEST = "FLUSHED"
FileSums = Mapping[str, tuple[int, int]]
"""The size and checksum of each file, by name."""


@dataclass(frozen=True)
class Checkpoint:
    """It holds every change up to `seq`, and perhaps some later ones."""

    seq: int
    number: int
    files: FileSums
    """Empty in format 1."""

    @classmethod
    def read(cls, graph: Path) -> Self:
        """Read the manifest of a graph's folder. Raise `OSError` or `ValueError` if it is unfit."""
        text = (graph / MANIFEST).read_bytes().decode("ascii")
        first, *lines = text.splitlines()
        seq, number = map(int, first.split())
        files = {name: (int(size), int(crc)) for name, size, crc in map(str.split, lines[:-1])}
        checkpoint = cls(seq, number, files)
        if checkpoint._text() != text:
            raise ValueError("the manifest does not match its checksum")
        return checkpoint

    @classmethod
    def record(cls, graph: Path, seq: int, number: int, known: FileSums) -> Self:
        """Write the manifest of `store-NUMBER`, which makes it the folder's checkpoint.

        Table files never change, so those that are `known` are not read again.
        """
        files = {
            path.name: (path.suffix == ".sst" and known.get(path.name))
            or (path.stat().st_size, file_checksum(path))
            for path in _files(graph / f"store-{number}")
        }
        checkpoint = cls(seq, number, files)
        write_durably(graph / MANIFEST, checkpoint._text())
        return checkpoint

    @property
    def folder(self) -> str:
        return f"store-{self.number}"

    def clone(self, graph: Path, target: Path) -> None:
        """Make a store that can be opened and written to. Table files are shared by hard links."""
        target.mkdir()
        for path in _files(graph / self.folder):
            if path.name in self.files or not self.files:
                (link_or_copy if path.suffix == ".sst" else shutil.copyfile)(
                    path, target / path.name
                )

    def _text(self) -> str:
        text = f"{self.seq} {self.number}\n"
        text += "".join(f"{name} {size} {crc}\n" for name, (size, crc) in self.files.items())
        return f"{text}{zlib.crc32(text.encode())}\n" if self.files else text


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _files(store: Path) -> list[Path]:
    """List the files that hold data, without RocksDB's diagnostics."""
    names = ("*.sst", "*.log", "MANIFEST-*", "CURRENT")
    return sorted(path for pattern in names for path in store.glob(pattern))
