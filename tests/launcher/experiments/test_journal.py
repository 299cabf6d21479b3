"""A folder belongs to one experiment."""

import sqlite3
from contextlib import closing

import pytest

from bus_node.errors import InputError
from launcher.experiments.journal import JOURNAL, open_journal


def entries(folder, fingerprint, afresh=False):
    with open_journal(folder, fingerprint, afresh=afresh) as journal:
        return journal.entries()


def test_another_experiment_is_refused_unless_forced(tmp_path):
    with open_journal(tmp_path, "one", afresh=False) as journal:
        journal.add("run", {"cost": 0.1})
    with pytest.raises(InputError, match="a different experiment"):
        entries(tmp_path, "two")
    assert entries(tmp_path, "one") == {"run": {"cost": 0.1}}
    assert entries(tmp_path, "two", afresh=True) == {}


def test_an_experiment_that_did_nothing_gives_way(tmp_path):
    assert entries(tmp_path, "one") == entries(tmp_path, "two") == {}


def test_a_running_experiment_is_not_disturbed_even_by_force(tmp_path):
    running = open_journal(tmp_path, "one", afresh=False)
    with running, pytest.raises(InputError, match="is running"):
        entries(tmp_path, "one", afresh=True)


def test_a_file_that_is_no_journal_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / JOURNAL)) as database:
        database.execute("CREATE TABLE diary (day)")
    for data, complaint in [
        ((tmp_path / JOURNAL).read_bytes(), "not an experiment's journal"),
        (b"some text" * 100, "damaged"),
    ]:
        (tmp_path / JOURNAL).write_bytes(data)
        with pytest.raises(InputError, match=complaint):
            entries(tmp_path, "one", afresh=True)
        assert (tmp_path / JOURNAL).read_bytes() == data


def test_a_journal_of_format_1_is_refused_with_nothing_lost(tmp_path):
    with closing(sqlite3.connect(tmp_path / JOURNAL)) as database:
        database.executescript(
            "CREATE TABLE experiment (format, fingerprint);"
            "INSERT INTO experiment VALUES (1, 'one');"
            "CREATE TABLE finished (name TEXT PRIMARY KEY, figures);"
            "INSERT INTO finished VALUES ('run', '{}')"
        )
    stored = (tmp_path / JOURNAL).read_bytes()
    with pytest.raises(InputError, match="peeropf has changed"):
        entries(tmp_path, "one")
    assert (tmp_path / JOURNAL).read_bytes() == stored
    assert entries(tmp_path, "one", afresh=True) == {}
