"""`python -m launcher.deploy.demo CASE` is the launcher of the root's docker-compose.yml.

It fills each bus's volume, lets the buses solve on their own, verifies, and shuts them down.
"""

import shutil
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from bus_node.command_line import as_command
from bus_node.errors import InputError
from bus_node.folder.files import locked
from bus_node.operator.client import NotServingError, call
from bus_node.testbed.faults import Delay, Orders
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.containers.image import write_container_folders
from launcher.deploy.collect import collect
from launcher.observe import START_SECONDS
from launcher.output import wording
from launcher.output.terminal import print_summary, solve_progress
from launcher.prepare.split import Configs, split
from launcher.run.options import Options

VOLUMES = Path("/buses")
READY = Path("/tmp/ready")
"""Compose starts the buses once this is there."""
LINK_MS = 30
SLOW_LINKS = Orders(faults={0: Delay(ms=LINK_MS)})
PAGE_PORT = 8000


def main(case: str) -> int:
    grid = interpret(load_case(case))
    set_up(split(grid, Options()), SLOW_LINKS)
    try:
        with solve_progress(grid.name, len(grid.buses), log_seconds=0.5) as on_progress:
            result, grid = collect(grid, VOLUMES, Options(peer_timeout=START_SECONDS), on_progress)
        # Under --exit-code-from, Compose stops us and our log as soon as the first bus has gone.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        print_summary(result, grid)
        time.sleep(0.5)  # Keeps the buses' last words out of the middle of the result.
    finally:
        _shut_down()
    time.sleep(1.5)  # Compose reports on each container that has gone.
    print(f"\n{wording.headline(result)}")
    return 0 if result.solved else 1


def set_up(configs: Configs, orders: Orders) -> None:
    """Fill the volumes, and let Compose start the buses."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    print(
        f"Each message is slowed to {LINK_MS} ms, as on a wide-area network, so that you can watch."
    )
    with tempfile.TemporaryDirectory() as scratch:
        folders = write_container_folders(configs, Path(scratch), tls=True)
        for folder in folders.values():
            orders.write(folder)
            shutil.copytree(folder, VOLUMES / folder.name, dirs_exist_ok=True)
    READY.touch()


def _shut_down() -> None:
    for folder in VOLUMES.iterdir():
        with suppress(NotServingError, InputError):
            call(folder, "Shutdown")
        with suppress(InputError), locked(folder, patience=5.0):
            pass


if __name__ == "__main__":
    with as_command():
        sys.exit(main(sys.argv[1]))
