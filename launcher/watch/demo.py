"""The launcher of docker-compose.live.yml: `python -m launcher.watch.demo CASE`."""

import sys

from bus_node.command_line import as_command
from launcher.deploy.demo import PAGE_PORT, VOLUMES, set_up
from launcher.watch.loop import watch
from launcher.watch.observer import Observer
from launcher.watch.page import LivePage

with as_command():
    # Within the container it must listen on all addresses. Compose publishes it on loopback only.
    watch(LivePage(Observer(VOLUMES, set_up(sys.argv[1]).name)), PAGE_PORT, host="0.0.0.0")
