"""The live page of a history. What it says and draws must fit what the buses have."""

import dataclasses
import re
from collections.abc import Collection
from pathlib import Path

from launcher.observe import Observation, Observer
from launcher.watch.page import LivePage


class Viewer:
    """It stands in for the observer, which would need seconds to see who is alive."""

    def __init__(self, folders: Collection[Path], up: Collection[int]) -> None:
        self._folders, self._up = folders, up
        self._page = LivePage("", self)

    def look(self) -> Observation:
        look = Observer(lambda: self._folders).look()
        return dataclasses.replace(look, alive=set(self._up), seconds=1e3)

    def view(self, bus: int) -> dict:
        self._page.refresh()
        return self._page.view(bus, period=bus)

    def fault(self, bus: int, solved: bool) -> str | None:
        """Of a network that is at rest, with all its buses up."""
        view, results = self.view(bus), self._page.overview.look.results
        drawn = re.findall(r'<g data-bus="(\d+)"( class="\w+")?', view["network"])
        priced = {int(number) for number, state in drawn if not state}
        dark = {int(number) for number, state in drawn if "dark" in state}
        if " agree," in view["sentence"] and not solved:
            return f"WRONG: the page says: {view['sentence']}"
        if solved and priced | dark != results.keys():
            return f"WRONG: the page has no price for buses {results.keys() - priced - dark}"
        if unsolved := [number for number in priced if results[number].status != "solved"]:
            return f"WRONG: the page has prices for buses {unsolved}, which have no answer"
        return None
