"""Putting a set of files into a folder: all of them, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from bus_node.errors import InputError, explained

_SCRATCH = ".peeropf-"


def check_destination(folder: Path, names: Iterable[str], *, overwrite: bool) -> None:
    """Raise `InputError` now if `write_files` would later. It leaves nothing behind."""
    with explained(f"cannot write to {folder}"):
        nearest = next(p for p in (folder, *folder.absolute().parents) if _is_there(p))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder")
        in_the_way = [name for name in names if _is_there(folder / name)]
        for name in in_the_way:
            if not ((folder / name).is_symlink() or (folder / name).is_file()):
                raise InputError(f"{folder / name} is in the way, and is not a file")
        if in_the_way and not overwrite:
            raise InputError(
                f"{folder} already holds {', '.join(in_the_way)}: choose another folder,"
                " or replace them with --force (overwrite=True in Python)"
            )
        # Permission bits do not tell of read-only mounts, or of what root may do.
        Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=nearest)).rmdir()


def write_files(folder: Path, files: Mapping[str, bytes | None], *, overwrite: bool) -> None:
    """Files appear in the order given, each whole. None says that a file must not be there.

    All are written in full before the first is moved into place, and a failure puts back what
    was replaced. Other files of the folder are left alone, and a link is replaced, not followed.
    """
    check_destination(folder, files, overwrite=overwrite)
    with explained(f"cannot write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
        touched = []
        try:
            for name, data in files.items():
                _stage(folder / name, data, scratch)
            for name, data in files.items():
                touched.append(name)
                if data is None:
                    (folder / name).unlink(missing_ok=True)
                else:
                    (scratch / name).replace(folder / name)
            touched.clear()
        finally:
            for name in touched:  # If this fails too, the scratch folder stays, with the old files.
                _restore(folder / name, scratch)
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def adding(folder: Path, names: Iterable[str], *, force: bool) -> Iterator[None]:
    """Around writing these files or folders: none is replaced unasked, and a failure adds none."""
    there = {folder / name: os.path.lexists(folder / name) for name in names}
    for path, found in there.items():
        if found and not force:
            raise InputError(f"{path} is already there; choose another folder, or use --force")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException as error:
        remove(*(path for path, found in there.items() if not found))
        if isinstance(error, OSError):
            raise InputError(f"{error.filename or folder}: {error.strerror}") from None
        raise


def remove(*paths: Path) -> None:
    for path in filter(os.path.lexists, paths):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _is_there(path: Path) -> bool:
    """A broken link is. A name that is too long, or that may not be looked up, raises."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _stage(target: Path, data: bytes | None, scratch: Path) -> None:
    if _is_there(target):
        shutil.copy2(target, scratch / f"{target.name}.old", follow_symlinks=False)
    if data is None:
        return
    with (scratch / target.name).open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    with suppress(FileNotFoundError):
        shutil.copymode(target, scratch / target.name)


def _restore(target: Path, scratch: Path) -> None:
    old = scratch / f"{target.name}.old"
    if _is_there(scratch / target.name):
        return  # Its replacement never left the scratch folder.
    if _is_there(old):
        old.replace(target)
    else:
        target.unlink(missing_ok=True)
