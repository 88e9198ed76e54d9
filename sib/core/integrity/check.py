"""Finds what is missing, cut short, altered or out of date in a data folder. It changes nothing."""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sib.core.integrity import format_1
from sib.core.storage import checksums
from sib.core.storage.checkpoint import MANIFEST, Checkpoint, link_or_copy
from sib.core.storage.checksums import Head
from sib.core.storage.database import AUDIT
from sib.core.storage.folder import GRAPH, LOG, VIEWS, data_version
from sib.errors import Unavailable

_ENVIRONMENT = ("SQLITE_FULL", "SQLITE_NOMEM", "SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_IOERR_SHM")
"""Errors that say nothing about the file."""


@dataclass(frozen=True)
class Damage:
    part: str
    """`GRAPH`, or the name of a database."""
    description: str
    """What is wrong, beginning with the file's name."""
    can_rebuild: bool = False


class _Unfit(Exception):
    """Describes a damaged file."""


def find_damage(path: Path, reads_fully: Callable[[Path], bool] = lambda _: True) -> list[Damage]:
    """Check a folder that no broker is using.

    A file for which `reads_fully` is false is checked only for its size and its place in the log.
    """
    try:
        with _scratch(path) as scratch, ExitStack() as stack:
            return _Inspection(path, scratch, stack, reads_fully).run()
    except OSError as error:
        raise Unavailable(f"{path} cannot be checked: {error}. Nothing was changed") from None


def damage_in_use(path: Path) -> list[Damage]:
    """Check the databases of a running broker, from another process."""
    found = []
    for file in sorted(path.glob("*.sqlite")):
        with closing(sqlite3.connect(file, isolation_level=None, timeout=30)) as connection:
            try:
                with _blaming(file):
                    checksums.register(connection)
                    connection.execute("BEGIN")
                    _read_fully(connection, file)
            except _Unfit as error:
                found.append(Damage(file.name, str(error)))
    return found


def verify_checkpoint(
    graph: Path, checkpoint: Checkpoint, reads_fully: Callable[[Path], bool] = lambda _: True
) -> list[Damage]:
    found = []
    for name, (size, checksum) in checkpoint.files.items():
        file = graph / checkpoint.folder / name
        if not file.is_file():
            fault = "is missing"
        elif file.stat().st_size < size:
            fault = "is cut short"
        elif file.stat().st_size > size or (
            reads_fully(file) and checksums.file_checksum(file) != checksum
        ):
            fault = "does not match its checksum"
        else:
            continue
        found.append(Damage(GRAPH, f"{GRAPH}/{checkpoint.folder}/{name} {fault}"))
    if len(found) == len(checkpoint.files) > 0:
        return [Damage(GRAPH, f"{GRAPH}/{checkpoint.folder} is not what {GRAPH}/{MANIFEST} lists")]
    return found


class _Inspection:
    def __init__(
        self, path: Path, scratch: Path, stack: ExitStack, reads_fully: Callable[[Path], bool]
    ) -> None:
        self._path = path
        self._scratch = scratch
        self._stack = stack
        self._reads_fully = reads_fully
        self._is_format_1 = data_version(path) == 1
        self._found: list[Damage] = []
        self._databases: dict[str, sqlite3.Connection] = {}
        self._positions: dict[str, int] = {}
        """The last change that the graph and the views are known to hold."""
        self._checkpoint: Checkpoint | None = None

    def run(self) -> list[Damage]:
        path, first, last = self._path, 0, 0
        with self._checking(LOG):
            first, last = self._log()
        if not last and not any((path / name).exists() for name in (VIEWS, GRAPH)):
            is_cluster_member = (path / "SPACE").exists()
            if not Head(path / LOG).read() and (is_cluster_member or not (path / AUDIT).exists()):
                return [Damage(LOG, each.description, True) for each in self._found]
        with self._checking(VIEWS):
            ((self._positions[VIEWS],),) = self._open(VIEWS).execute("SELECT seq FROM applied")
        with self._checking(GRAPH):
            self._graph()
        with self._checking(AUDIT):
            self._audit(last)
        for name in {file.name for file in path.glob("*.sqlite")} - {LOG, VIEWS, AUDIT}:
            with self._checking(name):
                self._open(name)
        if first:
            self._compare_positions(first, last)
        if self._is_format_1 and self._checkpoint and not self._found:
            with self._checking(LOG):
                self._compare_contents(self._checkpoint)
        log_is_complete = first == 1 and all(each.part != LOG for each in self._found)
        rebuilt = {GRAPH, VIEWS} if log_is_complete else set()
        if log_is_complete and not last:
            rebuilt.add(AUDIT)  # the first start was cut off
        return [Damage(each.part, each.description, each.part in rebuilt) for each in self._found]

    @contextmanager
    def _checking(self, part: str) -> Iterator[None]:
        try:
            with _blaming(self._path / part):
                yield
        except _Unfit as error:
            self._found.append(Damage(part, str(error)))

    def _open(self, name: str) -> sqlite3.Connection:
        """Open a database through links, so that SQLite's side files are made elsewhere."""
        file, alias = self._path / name, self._scratch / name
        if not file.is_file():
            raise _Unfit(f"{name} is missing")
        if not file.stat().st_size:
            raise _Unfit(f"{name} is empty")
        uri = f"{file.absolute().as_uri()}?immutable=1"
        if _wal(file).exists():
            link_or_copy(file, alias)
            link_or_copy(_wal(file), _wal(alias))
            uri = f"{alias.absolute().as_uri()}?mode=ro"
        connection = self._stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
        checksums.register(connection)
        (page_bytes,) = connection.execute("PRAGMA page_size").fetchone()
        if file.stat().st_size % page_bytes and not _wal(file).exists():
            raise _Unfit(f"{name} is cut short")
        if not checksums.has_checksums(connection) and not self._is_format_1:
            raise _Unfit(f"{_named(file)} has no checksums: it is cut short, or an older copy")
        if self._is_format_1 or self._reads_fully(file):
            _read_fully(connection, file)
        if self._is_format_1 and (fault := format_1.fault_in(connection, name)):
            raise _Unfit(f"{_named(file)} {fault}")
        self._databases[name] = connection
        return connection

    def _log(self) -> tuple[int, int]:
        log = self._open(LOG)
        ((trimmed,),) = log.execute("SELECT total(through) FROM trimmed")
        ((first, last),) = log.execute(
            "SELECT (SELECT min(seq) FROM entries), (SELECT max(seq) FROM entries)"
        )
        if first not in (None, trimmed + 1):
            raise _Unfit(f"{_named(self._path / LOG)} lacks some of its entries")
        return int(trimmed) + 1, int(last or trimmed)

    def _graph(self) -> None:
        graph, manifest = self._path / GRAPH, f"{GRAPH}/{MANIFEST}"
        try:
            checkpoint = Checkpoint.read(graph)
        except FileNotFoundError:
            raise _Unfit(f"{manifest} is missing") from None
        except (ValueError, NotADirectoryError):
            raise _Unfit(f"{manifest} is cut short or altered") from None
        if checkpoint.files:
            self._found += verify_checkpoint(graph, checkpoint, self._reads_fully)
        elif not self._is_format_1:
            raise _Unfit(f"{manifest} has no checksums: it is cut short, or an older copy")
        elif fault := format_1.fault_in_store(graph, checkpoint, self._scratch / GRAPH):
            raise _Unfit(f"{GRAPH}/{checkpoint.folder}, named in {manifest}, {fault}")
        else:
            self._checkpoint = checkpoint
        self._positions[GRAPH] = checkpoint.seq

    def _audit(self, last_seq: int) -> None:
        file = self._path / AUDIT
        head = Head(file).read()
        if not file.exists() and not head and (not last_seq or (self._path / "SPACE").exists()):
            return  # a new broker's trail is made last, and a cluster's snapshot has none
        audit = self._open(AUDIT)
        if checksums.has_checksums(audit) and checksums.revision(audit) < head:
            raise _Unfit(f"{_named(file)} lacks its last entries: it is damaged, or an older copy")

    def _compare_positions(self, first: int, last: int) -> None:
        reached = {**self._positions, f"{LOG}-head": Head(self._path / LOG).read()}
        witness = max(reached, key=reached.__getitem__)
        names = {GRAPH: f"{GRAPH}/{MANIFEST}", VIEWS: _named(self._path / VIEWS)}
        if reached[witness] > last:
            description = (
                f"{_named(self._path / LOG)} ends at change {last}, but "
                f"{names.get(witness, witness)} has seen {reached[witness]}: it is damaged, or an "
                "older copy"
            )
            self._found.append(Damage(LOG, description))
        for part, position in self._positions.items():
            if position < first - 1:
                description = (
                    f"{names[part]} is out of date: it ends at change {position}, and {LOG} "
                    f"begins at {first}"
                )
                self._found.append(Damage(part, description))

    def _compare_contents(self, checkpoint: Checkpoint) -> None:
        log, views = self._databases[LOG], self._databases[VIEWS]
        if format_1.graph_lacks_data(self._scratch / GRAPH, checkpoint.seq, log, views):
            raise _Unfit(
                f"{GRAPH}/{checkpoint.folder} lacks what {GRAPH}/{MANIFEST}, {LOG} or {VIEWS} say "
                "that it holds: one of them is altered, or an older copy"
            )


def _read_fully(connection: sqlite3.Connection, file: Path) -> None:
    if connection.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
        raise _Unfit(f"{_named(file)} has a broken structure")
    if checksums.has_checksums(connection) and (tables := checksums.altered_tables(connection)):
        raise _Unfit(f"{_named(file)} does not match its checksums, in the table {tables[0]!r}")
    if file.name == LOG:
        holes = "SELECT max(seq) - min(seq) + 1 - count(*) FROM entries"
        if connection.execute(holes).fetchall()[0][0]:
            raise _Unfit(f"{_named(file)} lacks some of its entries")


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    """Turn the errors that a damaged database causes into a description of it."""
    try:
        yield
    except (sqlite3.Error, ValueError, TypeError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(_ENVIRONMENT):
            raise OSError(f"{file.name}: {error}") from None
        raise _Unfit(f"{_named(file)} is cut short or altered") from None


def _wal(database: Path) -> Path:
    return database.with_name(f"{database.name}-wal")


def _named(database: Path) -> str:
    """Name a database with its write-ahead file, since the fault may be in either."""
    wal = _wal(database)
    return f"{database.name} (with {wal.name})" if wal.exists() else database.name


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """Provide a temporary folder inside the data folder if possible, where erasure reaches."""
    parent = path / "scratch"
    try:
        parent.mkdir(exist_ok=True)
        scratch = tempfile.mkdtemp(dir=parent)
    except OSError:
        scratch = tempfile.mkdtemp()
    try:
        yield Path(scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            parent.rmdir()
