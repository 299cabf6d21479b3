"""A served folder's data as they are now: its config, its period, its last plan and its noise."""

from collections.abc import Mapping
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
        """Raises InputError, like `prepared` and `move_on`."""
        self._folder, self._files = folder, files
        self.timetable = Timetable(folder, config)
        self.period = self.timetable.now()
        self._carried = read_plan(folder) if rolls(config) else None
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

    def prepared(self, config: ServiceConfig) -> Timetable:
        """That of an edited config, with its present noise on disk. Nothing is in force yet."""
        timetable = Timetable(self._folder, config, self.timetable)
        self.draws.declared(timetable.in_period(timetable.now()))
        return timetable

    def take(self, timetable: Timetable, battery: int | None) -> None:
        """For `move_on`. The operator has restated the energy of the battery with this row."""
        self.timetable = timetable
        if self._carried is not None:
            self._carry(corrected(self._carried, battery))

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
        last, self._carried = self._carried, carried
        if last and last != carried and any(x.storage or x.outputs_mw for x in (last, carried)):
            self._files.keep(PLAN, msgspec.json.encode(carried), durable=True)
