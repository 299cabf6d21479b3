"""What the commands `peeropf` and `peeropf-bus` do alike."""

import gc
import os
import select
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from bus_node import VERSION
from bus_node.errors import InputError

if TYPE_CHECKING:
    from typer import Typer


def new_app() -> "Typer":
    """Its help is plain text, since loading rich would take longer than all the rest."""
    from typer import Typer

    return Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def version_flag() -> Any:
    from typer import Context, Exit, Option

    def show(context: Context, wanted: bool) -> None:
        if wanted:
            print(context.info_name, VERSION)
            raise Exit

    return Option("--version", callback=show, is_eager=True, help="Show the version.")


def end_with_reader() -> None:
    """End this process as soon as nobody reads its output, and not only when it next writes."""

    def watch(descriptor: int) -> None:
        poller = select.poll()
        poller.register(descriptor, 0)
        if poller.poll()[0][1] & (select.POLLERR | select.POLLHUP):
            os._exit(0)

    with suppress(OSError):
        if hasattr(select, "poll") and stat.S_ISFIFO(os.fstat(out := sys.stdout.fileno()).st_mode):
            threading.Thread(target=watch, args=[out], daemon=True).start()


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
