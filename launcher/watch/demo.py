"""The launcher of docker-compose.live.yml: `python -m launcher.watch.demo CASE`."""

import sys

from bus_node.command_line import as_command
from launcher.deploy.demo import PAGE_PORT, VOLUMES, set_up
from launcher.watch.attending import watch
from launcher.watch.board import Board
from launcher.watch.observer import Observer

with as_command():
    # Within the container it must listen on all addresses. Compose publishes it on loopback only.
    watch(Board(Observer(VOLUMES, set_up(sys.argv[1]).name)), PAGE_PORT, host="0.0.0.0")
