"""A share of the seeded histories in which all features meet, and proof that they can fail."""

import functools

import pytest

from benchmarks import histories
from benchmarks.histories.hosts import OverGrpc
from bus_node.config import in_force, shedding
from bus_node.config.carried import Carried
from bus_node.config.columns import LOAD_SCALE, SGEN_SCALE
from bus_node.service.intake import Intake
from bus_node.storage import freshness
from launcher.cases.model.grid import Grid
from launcher.run.options import Options

pytestmark = pytest.mark.filterwarnings("ignore")


def wrong(ends):
    return [end for end in ends if "WRONG" in end]


@pytest.mark.parametrize("seed", range(2000, 2010))
def test_every_verdict_fits_the_present_data(seed):
    ends = histories.one(seed, verdicts=5)
    assert (wrong(ends), ends.total()) == ([], 5)


def test_and_over_grpc():
    ends = histories.one(2011, verdicts=3, hosts=OverGrpc)
    assert (wrong(ends), ends.total()) == ([], 3)


def shedding_keeps_its_first_size(patch):
    stand_in, sizes = shedding._stand_in, {}
    patch.setattr(
        shedding,
        "_stand_in",
        lambda row, mw, *rest: stand_in(row, sizes.setdefault(row, mw), *rest),
    )


def an_open_line_takes_its_namesakes_along(patch):
    without = Grid.without_lines
    patch.setattr(Grid, "without_lines", lambda self, out: without(self, {row for _, row in out}))


def the_observer_goes_by_its_own_clock(patch):
    patch.setattr(freshness, "data_of", lambda _, table, folder: table.in_period(table.now()))


def the_load_scale_takes_the_solar_along(patch):
    element = in_force._element

    def scaled_alike(each, period):
        return element(each, period | {SGEN_SCALE: period.get(LOAD_SCALE, 1.0)})

    patch.setattr(in_force, "_element", scaled_alike)
    patch.setattr("benchmarks.histories.life.CASES", ("pandapower",))


def a_restart_forgets_the_batteries(patch):
    for module in ("service.own_data", "storage.freshness"):
        patch.setattr(f"bus_node.{module}.read_plan", lambda _: Carried())
    patch.setattr("benchmarks.histories.life.HORIZONS", 1)


def a_restart_draws_again(patch):
    patch.setattr("bus_node.storage.draws_file.read_draws", lambda _: [])
    patch.setattr("benchmarks.histories.life.HIDING", 1)


def a_held_reading_is_dropped(patch):
    wake = Intake._wake

    def forgetfully(self, stored):
        was_held = self._looking is not None and not self._looking.done()
        switches = stored.timetable.written.lines != self._in_force.timetable.written.lines
        wake(self, self._in_force if was_held and not switches else stored)

    patch.setattr(Intake, "_wake", forgetfully)
    patch.setattr("benchmarks.histories.life.METERS", 1)


def the_map_has_prices_that_ran_away(patch):
    patch.setattr(
        "launcher.output.report.network.answered", lambda result: {x.bus for x in result.buses}
    )
    patch.setattr("benchmarks.histories.life.WATCHED", 1)


def the_buses_never_converge(patch):
    hopeless = functools.partial(Options, max_rounds=5)
    patch.setattr("benchmarks.histories.life.Options", hopeless)


@pytest.mark.parametrize(
    ("fault", "symptom", "first"),
    [
        (shedding_keeps_its_first_size, "WRONG", 1),
        (an_open_line_takes_its_namesakes_along, "the status is not_converged", 1),
        (the_observer_goes_by_its_own_clock, "stale", 0),
        (the_load_scale_takes_the_solar_along, "WRONG", 4),
        (a_restart_forgets_the_batteries, "WRONG", 1),
        (a_restart_draws_again, "new noise on the same data", 1),
        (a_held_reading_is_dropped, "stale", 0),
        (the_map_has_prices_that_ran_away, "the page has prices", 10),
        (the_buses_never_converge, "feasible, but not solved", 0),
    ],
)
def test_the_histories_catch_a_fault(fault, symptom, first, monkeypatch):
    """The search begins at a seed whose history has met the fault."""
    fault(monkeypatch)
    seeds = range(first, first + 10)
    found = (end for seed in seeds for end in wrong(histories.one(seed, verdicts=5)))
    assert any(symptom in end for end in found)
