"""`InputError` is the one exception that is the user's to fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input or the set-up is bad. The message names the cause and the place."""


@contextmanager
def explained(what: object) -> Iterator[None]:
    """Turn a failure of the file system or a socket into an `InputError` that names `what`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{what}: {error.strerror or error}") from None
