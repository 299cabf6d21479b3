"""Write a set of files into a folder, so that a failure loses nothing of the user's."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bus_node.errors import InputError, explained
from bus_node.folder.files import write_atomically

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
    """Write these files in the order given, and remove those whose data are None.

    All are written in full before the first is moved into place, and the last is there only
    beside the rest of its own set. A link is replaced, not followed.
    """
    check_destination(folder, files, overwrite=overwrite)
    with explained(f"cannot write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch:
            new = {name: data for name, data in files.items() if data is not None}
            for name, data in new.items():
                write_atomically(Path(scratch, name), data, durable=True, like=folder / name)
            last = list(new)[-1:] if len(new) > 1 else []
            remove(*(folder / name for name in [*last, *files.keys() - new.keys()]))
            for name in new:
                Path(scratch, name).replace(folder / name)


@contextmanager
def adding(folder: Path, names: Iterable[str], *, force: bool) -> Iterator[None]:
    """Guard the writing of these names: none is replaced unasked, and a failure adds none."""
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
    """Tell whether even a broken link is there. Unlike `lexists`, raise for an impossible name."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True
