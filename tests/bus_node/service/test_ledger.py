"""The ledger of a bus with a battery of 50 MWh and a ramped generator, fed with made-up plans."""

import random
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from bus_node.clock.times import Span
from bus_node.folder.ledger import Ledger
from bus_node.folder.report import StateResult
from bus_node.maths.settings import Horizon
from bus_node.profiles.timetable import Timetable
from bus_node.rows import BusRow, StorageRow
from bus_node.schema import Column
from tests.bus_node.service.test_rolling import configs_of

HOUR = 3600


def state_with(energy):
    """The bus takes 2 MW at a price of 10."""
    storage = (StorageRow(1, 2, 0, 0, energy),)
    return StateResult(bus=BusRow(2, 1, 0, 10, 0), withdrawal_mw=2, storage=storage)


class Books:
    """Times are in hours, and the periods begin at 0, 10 and 16."""

    def __init__(self):
        configs = configs_of()
        bus = replace(configs[2].buses[0], storage=configs[3].buses[0].storage)
        run = replace(configs[2].run, horizon=Horizon(3, (10, 6, 8)))
        service = replace(configs[2].service, profile="")
        self.config = replace(configs[2], buses=(bus,), run=run, service=service)
        self.ledger = Ledger(run="").noted(self.config, 0)

    def enter(self, hour, **changes):
        """The battery's data change at that hour, in a period that the bus entered on time."""
        (bus,) = self.config.buses
        bus = replace(bus, storage=(replace(bus.storage[0], **changes),))
        self.config = replace(self.config, buses=(bus,))
        timetable = Timetable(None, self.config)
        start = timetable.at(hour * HOUR).span.start
        self.ledger = self.ledger.witnessed(timetable, start, hour * HOUR)

    def paid(self, hour):
        return self.ledger.account(Timetable(None, self.config).at(hour * HOUR).span)[0].payment

    def carried(self, hour):
        return self.ledger.carried(self.config, Timetable(None, self.config).at(hour * HOUR).span)

    def energy(self, hour):
        return self.carried(hour).energies_mwh[1][1]

    def plan(self, hour, ends, output=None):
        """It comes at that hour, and has these energies at the ends of the periods."""
        timetable = Timetable(None, self.config)
        period = timetable.at(hour * HOUR)
        config = replace(timetable.in_period(period.number, self.carried(hour)), period=period)
        result = SimpleNamespace(
            status="solved",
            periods=[state_with(energy) for energy in ends],
            generators=[SimpleNamespace(row=2, p_mw=output)] * (output is not None),
        )
        self.ledger = self.ledger.booked(config, {2: result}, (), period.span.start, hour * HOUR)

    def state(self, hour, key, value):
        table, row = ("storage", 1) if key == "energy_mwh" else ("generators", 2)
        (bus,) = self.config.buses
        bus = replace(bus, **{table: (replace(getattr(bus, table)[0], **{key: value}),)})
        self.config = replace(self.config, buses=(bus,))
        self.ledger = self.ledger.noted(self.config, hour * HOUR, [Column(key, row)])


def test_a_corrected_battery_stops_when_it_is_full_and_goes_on_from_there():
    books = Books()
    books.plan(0, [45, 15, 15])
    books.state(1, "energy_mwh", 30)
    assert (books.energy(10), books.energy(16)) == (50, 20)


@pytest.mark.parametrize("seed", range(20))
def test_a_battery_follows_any_plans_and_corrections_within_a_period(seed):
    books, draw, first, powers = Books(), random.Random(seed), 5, []
    for hour in range(10):
        books.plan(hour, [end := draw.uniform(0, 50)] * 3)
        powers.append((end - first) / 10)
        if draw.random() < 0.3:
            books.state(hour, "energy_mwh", first := draw.choice([0, 2, 48, 50]))
        energy = first
        for power in powers + powers[-1:] * (9 - hour):
            energy = max(0, min(energy + power, 50))
        assert books.energy(10) == pytest.approx(energy)
    assert len(books.ledger.plans[-1].times) <= 8


def test_a_minimum_puts_no_energy_into_a_store():
    books = Books()
    books.enter(0, energy_min_mwh=30)
    assert books.energy(0) == 5
    books.plan(0, [12, 30, 30])
    assert (books.energy(10), books.energy(16)) == (12, 30)


def test_a_store_with_no_plan_drains_and_decays_until_it_is_empty():
    books = Books()
    books.enter(0, drain_mw=0.1, self_discharge_per_hour=0.01)
    books.enter(16)
    assert books.energy(16) == pytest.approx((5 * 0.99**10 - 1) * 0.99**6 - 0.6)
    books.enter(96)
    assert books.energy(96) == 0
    books.state(97, "energy_mwh", 20)
    assert (books.energy(96), books.energy(106)) == pytest.approx((20, 20 * 0.99**10 - 1))


def test_a_plan_holds_its_losses_and_a_new_drain_counts_from_when_it_comes():
    books = Books()
    books.enter(0, drain_mw=1, self_discharge_per_hour=0.01)
    books.plan(0, [40, 30, 30])
    books.enter(10)
    books.enter(13, drain_mw=2)
    assert (books.energy(10), books.energy(16)) == pytest.approx((40, 27))


def test_a_car_gains_nothing_from_a_plan_while_it_is_away():
    books = Books()
    books.enter(0)
    books.plan(0, [45, 45, 45])
    books.enter(2, charge_rating_mw=0)
    books.enter(5, charge_rating_mw=20)
    books.plan(8, [45, 45, 45])
    assert books.energy(10) == pytest.approx(5 + 4 * 7)


def test_the_bill_follows_each_plan_until_it_runs_out():
    books = Books()
    books.plan(0, [5, 5, 5])
    books.plan(4, [5, 5, 5])
    books.state(11, "energy_mwh", 9)
    assert [books.paid(hour) for hour in (0, 10, 16, 48)] == pytest.approx([0, 200, 320, 480])
    books.plan(53, [5, 5, 5])
    assert books.paid(58) == pytest.approx(480 + 100)


def test_a_plan_for_the_next_period_leaves_the_earlier_plan_whole():
    books = Books()
    books.plan(0, [45, 15, 15])
    books.plan(10, [25, 25, 25])
    assert books.energy(1) == 5


def test_an_output_that_is_stated_after_the_last_plan_is_ramped_from():
    books = Books()
    books.plan(0, [5, 5, 5], output=80)
    books.state(9, "output_mw", 30)
    assert books.carried(10).before_mw == {2: 30}


@pytest.mark.parametrize(("stated", "now", "before"), [(1, 10, {2: 30}), (9, 16, {})])
def test_a_stated_output_counts_in_the_next_period_only_whatever_its_length(stated, now, before):
    books = Books()
    books.state(stated, "output_mw", 30)
    assert books.carried(now).before_mw == before


def test_a_generator_that_the_last_plan_switched_off_may_begin_anywhere():
    books = Books()
    books.plan(0, [5, 5, 5], output=80)
    books.plan(1, [5, 5, 5])
    assert books.carried(10).before_mw == {}


def test_a_value_counts_from_when_it_was_last_stated():
    """A new forecast may begin a period between two readings."""
    books = Books()
    for hour in (1, 2):
        books.ledger = books.ledger.noted(books.config, hour * HOUR, [Column("load_mw", 2)])
    later = Span(2 * HOUR, 3 * HOUR)
    assert books.ledger.carried(books.config, later).stated == (Column("load_mw", 2),)


@pytest.mark.parametrize("seed", range(10))
def test_equal_means_of_a_forecast_are_equal_to_the_last_bit(seed, tmp_path):
    """Otherwise a bus that hides its data would spend new noise on them."""
    draw, config = random.Random(seed), Books().config
    rows = (f"2031-01-01T00:{20 * n:02}Z,{draw.uniform(0, 99)}\n" for n in range(3))
    (tmp_path / "day.csv").write_text("time,load_mw:2\n" + "".join(rows))
    run = replace(config.run, horizon=Horizon(3, (1, 2, 3)))
    service = replace(config.service, profile="day.csv")
    timetable = Timetable(tmp_path, replace(config, run=run, service=service))
    assert len({timetable.values_in(each)[Column("load_mw", 2)] for each in range(3)}) == 1


@pytest.mark.parametrize(("hour", "waits"), [(9.9, True), (0.5, True), (-0.5, False)])
def test_a_clock_that_goes_back_into_a_longer_period_is_waited_for(hour, waits):
    books = Books()
    books.plan(10, [20, 30, 40])
    assert books.ledger.moment(hour * HOUR) == (10 if waits else hour) * HOUR


def test_a_clock_that_goes_back_into_an_outage_loses_no_later_plan():
    books = Books()
    books.plan(0, [45, 15, 15])
    books.plan(48, [40, 40, 40])
    books.plan(10, [25, 25, 25])
    assert books.energy(58) == 40
