"""The launcher of docker-compose.live.yml: `python -m launcher.watch.demo CASE`."""

import sys

from bus_node.command_line import as_command
from launcher.deploy.demo import PAGE_PORT, VOLUMES, set_up
from launcher.observe.observer import Observer, folders_in
from launcher.watch.loop import watch
from launcher.watch.page import LivePage

with as_command():
    page = LivePage(set_up(sys.argv[1]).name, Observer(lambda: folders_in(VOLUMES)))
    # Within the container it must listen on all addresses. Compose publishes it on loopback only.
    watch(page, PAGE_PORT, host="0.0.0.0")
