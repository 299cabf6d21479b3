"""Nothing of the user's is lost."""

import errno
import resource
from pathlib import Path

import pytest

from bus_node.errors import InputError
from launcher.common.atomic import check_destination, write_files

NEW = {"fresh": b"new", "old": b"new", "stale": None, "last": b"new" * 1000}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    for name in ("old", "stale", "last", "notes"):
        (tmp_path / name).write_text(name)
    return tmp_path


def test_files_in_the_way_are_named_and_kept(folder):
    before = contents(folder)
    with pytest.raises(InputError, match=r"old, stale, last.*--force"):
        write_files(folder, NEW, overwrite=False)
    assert contents(folder) == before


def test_overwriting_keeps_other_files_and_permissions(folder):
    (folder / "old").chmod(0o600)
    write_files(folder, NEW, overwrite=True)
    assert contents(folder) == {"notes": b"notes"} | {k: v for k, v in NEW.items() if v}
    assert (folder / "old").stat().st_mode & 0o777 == 0o600


def test_a_write_that_runs_out_of_room_changes_nothing(folder):
    before, limits = contents(folder), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot write to"):
            write_files(folder, NEW, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(folder) == before


@pytest.mark.parametrize("failing", ["fresh", "old", "last"])
@pytest.mark.parametrize("error", [OSError(errno.EIO, "I/O error"), KeyboardInterrupt()])
def test_after_a_failure_half_way_the_last_file_is_not_there(folder, monkeypatch, failing, error):
    replace = Path.replace

    def unreliable(source, target):
        if source.name == failing:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files(folder, NEW, overwrite=True)
    assert {"old", "notes"} <= contents(folder).keys() <= {"fresh", "old", "notes"}


def test_a_link_is_replaced_and_not_followed(folder):
    (folder / "fresh").symlink_to("notes")
    write_files(folder, NEW, overwrite=True)
    assert (folder / "notes").read_text() == "notes"
    assert (folder / "fresh").read_text() == "new"


def test_a_bad_destination_is_found_beforehand(folder):
    (folder / "fresh").mkdir()
    for place, complaint in [
        (folder, "is not a file"),
        (folder / "notes", "notes is not a folder"),
        (folder / "notes" / "below", "notes is not a folder"),
        (folder / ("long" * 100), "too long"),
    ]:
        with pytest.raises(InputError, match=complaint):
            check_destination(place, NEW, overwrite=True)


def test_checking_leaves_nothing_behind(tmp_path):
    check_destination(tmp_path / "a" / "b", NEW, overwrite=False)
    assert not list(tmp_path.iterdir())
