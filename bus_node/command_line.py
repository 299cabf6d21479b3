"""The commands `peeropf` and `peeropf-bus` share their set-up and their way of failing."""

import functools
import gc
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Annotated, Any

from bus_node import VERSION
from bus_node.errors import InputError

if TYPE_CHECKING:
    from typer import Typer

Command = Callable[..., None]


def new_app(about: str, examples: str) -> "Typer":
    """Make a command that knows `--version`. Its help is plain, since rich is slow to load."""
    from typer import Context, Exit, Option, Typer

    def show_version(context: Context, wanted: bool) -> None:
        if wanted:
            print(context.info_name, VERSION)
            raise Exit

    option = Option("--version", callback=show_version, is_eager=True, help="Show the version.")

    def root(version: Annotated[bool, option] = False) -> None:
        pass

    return Typer(
        callback=root,
        help=about,
        epilog=examples,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def flag(name: str, kind: Any, option: Any, default: object = None) -> Parameter:
    """Describe a flag as typer expects it, from its type and its `Option`."""
    annotation = Annotated[kind, option]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_flags(
    command: Command, name: str, flags: Iterable[Parameter], gather: Callable[..., object]
) -> Command:
    """Show typer these flags in place of the parameter `name`, which `gather` makes from them."""
    added = {each.name: each for each in flags}

    @functools.wraps(command)
    def from_flags(**given: Any) -> None:
        gathered = gather(**{key: given.pop(key) for key in added})
        command(**given, **{name: gathered})

    own = [each for each in signature(command).parameters.values() if each.name != name]
    from_flags.__signature__ = Signature([*own, *added.values()])  # type: ignore[attr-defined]
    return from_flags


@contextmanager
def as_command() -> Iterator[None]:
    """Bad input ends the process with one message and exit status 2."""
    # The matrices are tiny, and a pool of idle threads only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # We say it better, and less often.
    gc.set_threshold(20_000)  # Most objects come from imports, and are never garbage.
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
