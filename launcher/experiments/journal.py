"""The finished work of an experiment. SQLite keeps each entry whole, even through a kill."""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bus_node.errors import InputError
from bus_node.maths.own.interface import own_class
from bus_node.maths.registry import METHODS
from launcher.common.shipping import code_digest, outline_of
from launcher.experiments.columns import Row
from launcher.experiments.plan import Plan
from launcher.prepare.own_method import source_of

JOURNAL, JOURNAL_FORMAT = "journal.sqlite", 2


def fingerprint(plan: Plan) -> str:
    """Digest all that decides the figures. That includes our code, which researchers edit."""
    digest = hashlib.sha256(code_digest().encode())
    grids = [replace(grid, warnings=()) for grid in plan.grids.values()]
    own = sorted({run.options.method for run in plan.runs} - METHODS.keys())
    methods = [source_of(name) or outline_of(own_class(name)) for name in own]
    for part in (*methods, plan.reference, *grids, *plan.runs):
        digest.update(ascii(part).encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class Journal:
    sql: Callable[..., sqlite3.Cursor]

    def entries(self) -> dict[str, Row]:
        return {name: json.loads(x) for name, x in self.sql("SELECT name, figures FROM finished")}

    def add(self, name: str, figures: Row) -> None:
        self.sql("INSERT INTO finished VALUES (?, ?)", (name, json.dumps(figures)))

    def drawn(self, names: Iterable[str]) -> list[str]:
        """Note these files as ours, and list all that any experiment has drawn in this folder."""
        self.sql(
            "INSERT OR IGNORE INTO drawn SELECT value FROM json_each(?)", [json.dumps([*names])]
        )
        return [Path(name).name for (name,) in self.sql("SELECT name FROM drawn")]


@contextmanager
def open_journal(folder: Path, fingerprint: str, *, afresh: bool) -> Iterator[Journal]:
    """Open the folder's journal, and lock out any other experiment for as long as we live."""
    path = folder / JOURNAL
    try:
        with closing(sqlite3.connect(path, timeout=1, isolation_level=None)) as database:
            _claim(database.execute, path, fingerprint, afresh)
            yield Journal(database.execute)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise InputError(f"an experiment is running in {folder} already") from None
        if error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR"):
            raise InputError(f"{path} is damaged ({error}): remove it to start again") from None
        raise InputError(f"cannot write to {path}: {error}") from None


def _claim(sql: Callable[..., sqlite3.Cursor], path: Path, fingerprint: str, afresh: bool) -> None:
    sql("PRAGMA locking_mode = EXCLUSIVE")
    sql("BEGIN EXCLUSIVE")
    tables = {name for (name,) in sql("SELECT tbl_name FROM sqlite_master")}
    if tables and tables - {"drawn"} != {"experiment", "finished"}:
        raise InputError(f"{path} is not an experiment's journal: choose another folder")
    ours = (JOURNAL_FORMAT, fingerprint)
    # A journal with no work in it is nobody's loss, as after a mistake in the set-up.
    if afresh or not tables or not sql("SELECT 1 FROM finished LIMIT 1").fetchall():
        sql("DROP TABLE IF EXISTS experiment")
        sql("DROP TABLE IF EXISTS finished")
        sql("CREATE TABLE experiment (format, fingerprint)")
        sql("CREATE TABLE finished (name TEXT PRIMARY KEY, figures)")
        sql("CREATE TABLE IF NOT EXISTS drawn (name TEXT PRIMARY KEY)")
        sql("INSERT INTO experiment VALUES (?, ?)", ours)
    elif sql("SELECT format, fingerprint FROM experiment").fetchall() != [ours]:
        raise InputError(
            f"{path.parent} holds a different experiment (its file, a case, a method or peeropf has"
            " changed): choose another folder, or discard its runs with --force (overwrite=True in"
            " Python)"
        )
    sql("COMMIT")
