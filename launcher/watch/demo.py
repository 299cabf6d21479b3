"""The launcher of docker-compose.live.yml: `python -m launcher.watch.demo CASE PROFILE`."""

import sys
from pathlib import Path

from msgspec.structs import replace

from bus_node.command_line import as_command
from bus_node.testbed.faults import Orders
from launcher.cases.reading.load import load_case
from launcher.deploy.demo import PAGE_PORT, SLOW_LINKS, VOLUMES, set_up
from launcher.observe import Observer, folders_in
from launcher.prepare.split import Configs, split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.watch.controls import Switch
from launcher.watch.page import LivePage
from launcher.watch.server import status_seconds, watch


def main(case: str, profile: str) -> None:
    grid = grid_for(load_case(case), options := Options(horizon=True), profile)
    configs = split(grid, options, rolling=False)
    orders = replace(SLOW_LINKS, status_seconds=status_seconds(len(configs)))
    set_up(configs, orders)

    switch = muting(configs, VOLUMES, orders)
    page = LivePage(grid.name, Observer(lambda: folders_in(VOLUMES)), switch)
    # Within the container it must listen on all addresses. Compose publishes it on loopback only.
    watch(page, PAGE_PORT, host="0.0.0.0")


def muting(configs: Configs, directory: Path, orders: Orders) -> Switch:
    """We cannot reach the engine to kill a container, so its bus drops all that it sends."""

    def switch(key: int, on: bool) -> None:
        own = orders if on else replace(orders, cut=frozenset(configs[key].ties))
        own.write(directory / configs[key].name)

    return switch


if __name__ == "__main__":
    with as_command():
        main(*sys.argv[1:])
