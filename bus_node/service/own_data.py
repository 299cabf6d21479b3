"""A served folder's data as they are now: its config, its period, its last plan and its noise."""

from collections.abc import Collection, Mapping
from pathlib import Path

import msgspec

from bus_node.config import digests
from bus_node.config.carried import Carried
from bus_node.config.tables import ServiceConfig
from bus_node.config.timetable import Timetable
from bus_node.storage.draws_file import StoredDraws
from bus_node.storage.folder import PLAN
from bus_node.storage.plan import corrected, planned, read_plan, rolls
from bus_node.storage.report import BusResult
from bus_node.storage.writer import FileWriter


class OwnData:
    def __init__(self, folder: Path, config: ServiceConfig, files: FileWriter) -> None:
        """Raises InputError, like the methods that read or draw."""
        self._folder, self._files = folder, files
        self.timetable = Timetable(folder, config)
        self.period = self.timetable.now()
        self._carried = self._stored = read_plan(folder) if rolls(config) else None
        self._restated: set[int] = set()
        self.draws = StoredDraws(folder)
        self.true = self.timetable.in_period(self.period, self._carried)
        """For the operator's eyes only."""
        self.declared = self.draws.declared(self.true)
        """To solve with. Each stays the same object while the data stay."""
        self._digest = ""

    def digest(self) -> str:
        """Of the true data."""
        self._digest = self._digest or digests.data(self.true)
        return self._digest

    def timetable_of(self, config: ServiceConfig) -> Timetable:
        """Of an edited config. Nothing is in force yet."""
        return Timetable(self._folder, config, self.timetable)

    def draw_for(self, timetable: Timetable) -> None:
        """Put its present noise on disk."""
        self.draws.declared(timetable.in_period(timetable.now()))

    def restate(self, batteries: Collection[int]) -> None:
        """The next config has these rows' true energies, so a restart must not go by the plan."""
        self._restated.update(batteries)
        if self._carried is not None:
            self._carry(self._carried)

    def take(self, timetable: Timetable) -> None:
        """For `move_on`."""
        self.timetable = timetable
        if self._carried is not None:
            self._carried = corrected(self._carried, self._restated)
        self._restated.clear()

    def move_on(self) -> None:
        """To the present period. If its noise cannot be stored, nothing changes."""
        period, carried = self.timetable.now(), self._carried
        if carried is not None and period is not None:
            carried = carried.at(period, self.timetable.written)
        if (true := self.timetable.in_period(period, carried)) is not self.true:
            self.true, self.declared, self._digest = true, self.draws.declared(true), ""
        self.period = period
        if carried is not None:
            self._carry(carried)

    def follow(self, results: Mapping[int, BusResult]) -> None:
        """The devices of a rolling horizon do as the buses that have solved plan."""
        if self._carried is not None and self.period is not None:
            written = self.timetable.written
            self._carry(planned(self._carried.at(self.period, written), written, results))

    def _carry(self, carried: Carried) -> None:
        self._carried = carried
        last, self._stored = self._stored, (stored := corrected(carried, self._restated))
        if last and last != stored and any(x.storage or x.outputs_mw for x in (last, stored)):
            self._files.keep(PLAN, msgspec.json.encode(stored), durable=True)
