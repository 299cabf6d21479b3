"""A served folder's data as they are now: its config, its period, its ledger and its noise."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from msgspec.structs import replace

from bus_node.clock.times import Stretch
from bus_node.config import digests
from bus_node.config.tables import ServiceConfig
from bus_node.folder.draws_file import StoredDraws
from bus_node.folder.files import PLAN, FileWriter
from bus_node.folder.ledger import Ledger, keeps_ledger, read_ledger
from bus_node.folder.report import BusResult
from bus_node.formats.sheet import Sheet
from bus_node.profiles.timetable import StoredPlan, Timetable
from bus_node.schema import Column


class OwnData:
    def __init__(
        self, folder: Path, config: ServiceConfig, files: FileWriter, clock: Callable[[], float]
    ) -> None:
        """Put the present period in force. Raises InputError, like all that reads or draws."""
        self._folder, self._files, self._clock = folder, files, clock
        self.timetable = Timetable(folder, config)
        self._ledger = read_ledger(folder, config)
        self._stored = self._ledger.encoded()
        self.draws = StoredDraws(folder)
        self._made_from: Timetable | None = None
        self.period: Stretch | None = None
        self.note(self.timetable)
        self.move_on()

    def now(self) -> float:
        return self._ledger.moment(self._clock())

    def is_over(self) -> bool:
        """Tell whether the clock has left the period of the data in force."""
        period = self.period
        return period is not None and not period.span.start <= self.now() < period.span.end

    def seconds_left(self) -> float:
        return float("inf") if self.period is None else self.period.span.end - self.now()

    def digest(self) -> str:
        """Return the digest of the true data in force."""
        self._digest: str = self._digest or digests.data(self.true)
        return self._digest

    def timetable_of(self, config: ServiceConfig, forecast: Sheet | None = None) -> Timetable:
        """Make an updated config's timetable, with a new forecast or the present profile."""
        return Timetable(self._folder, config, self.timetable, forecast)

    def draw_for(self, timetable: Timetable, told: Collection[Column] = ()) -> None:
        """Put on disk the noise that the timetable's present period would need."""
        if timetable.written.privacy is not None:
            ledger, period = self._noted(timetable, told), timetable.at(now := self.now())
            carried = period and ledger.carried(timetable.written, period.span)
            self.draws.declared(timetable.in_period(timetable.number_at(now), carried))

    def note(self, timetable: Timetable, told: Collection[Column] = ()) -> None:
        """Enter in the ledger what a config that has just been stored states, even if it waits."""
        self._keep(self._noted(timetable, told))

    def move_on(self) -> None:
        """Put the timetable's present period in force, or nothing if its noise cannot be stored."""
        timetable, now = self.timetable, self.now()
        if timetable is self._made_from and not self.is_over():
            return
        period, number = timetable.at(now), timetable.number_at(now)
        carried = period and self._ledger.carried(timetable.written, period.span)
        true = replace(timetable.in_period(number, carried), period=period)
        self.declared: ServiceConfig = self.draws.declared(true)
        """The noisy data to solve with. They stay the same object while the true ones stay."""
        self.true: ServiceConfig = true
        """The data in force without their noise, which are for the operator's eyes only."""
        self.carried: StoredPlan | None = carried
        if period and period.span != (self.period and self.period.span):
            self._entered = now
        self.period, self._made_from, self._digest = period, timetable, ""
        self.number = number
        """The number of the period, as the timetable counts."""

    def follow(self, results: Mapping[int, BusResult], cut_off: Collection[int]) -> None:
        """Book what the devices do: as the solved buses plan, and nothing where cut off."""
        if self.period and (cut_off or any(each.status == "solved" for each in results.values())):
            self._keep(self._ledger.booked(self.true, results, cut_off, self._entered, self.now()))

    def _noted(self, timetable: Timetable, told: Collection[Column]) -> Ledger:
        if not keeps_ledger(timetable.written):
            return self._ledger
        return self._ledger.noted(timetable.written, self.now(), told)

    def _keep(self, ledger: Ledger) -> None:
        self._ledger = ledger
        if (text := ledger.encoded()) != self._stored:
            self._files.keep(PLAN, text, durable=True)
            self._stored = text
