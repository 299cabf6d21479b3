"""Each promised name of the package is used as the manual describes, and gives the right thing."""

import dataclasses
import json
import math

import numpy as np
import pytest

import peeropf
from tests import small_cases as small
from tests.paths import ROOT
from tests.project.test_promises import PROMISED

PAIR = small.case(
    [small.bus(1, kind=3), small.bus(2, 50, 10, gs=1, bs=2, band=(0.9, 1.1))],
    [small.generator(1, 200, 80, p_min=5), small.generator(2, 100)],
    [small.line(1, 2, r=0.03, x=0.04, b=0.02, rating=40, tap=0.99, shift=1, angles=(-10, 20))],
    [small.quadratic(0.01, 10), small.quadratic(0.01, 40)],
)


class Used:
    """Stands for an object, and notes which of its names a test has read."""

    def __init__(self, thing):
        self._thing, self._names = thing, set()

    def __getattr__(self, name):
        self._names.add(name)
        return getattr(self._thing, name)


@pytest.fixture
def using():
    """Wraps an object of a promised class. The test fails unless it uses all that is promised."""
    wrapped = {}

    def using(name, thing):
        assert isinstance(thing, getattr(peeropf, name))
        wrapped.setdefault(name, []).append(used := Used(thing))
        return used

    yield using
    for name, things in wrapped.items():
        assert (
            set(PROMISED["classes"][name].split()).difference(*(x._names for x in things)) == set()
        )


def simulated(case=PAIR, **keywords):
    return peeropf.solve(case, runtime="simulate", **keywords)


def test_a_case(using):
    case = using("Case", peeropf.load_case(source="case9"))
    assert (case.name, case.base_mva, case.flow_limit) == ("case9", 100, "S")
    assert [len(x) for x in (case.bus, case.gen, case.branch, case.gencost)] == [9, 3, 9, 3]
    assert (case.bus_names, case.warnings) == ((), ())
    assert (case.branch_g, case.storage, case.time_elapsed) == (None, None, None)
    assert case.dcline is case.dclinecost is case.branch_oltc_pst is None
    assert list(case.with_load(5, mw=7, mvar=3).bus[4, 2:4]) == [7, 3]
    assert case.scaled_load(2).bus[:, 2].sum() == 630
    extras = {"energy_mwh": 4, "charge_efficiency": 0.9, "discharge_efficiency": 0.8, "mvar": 2}
    (battery,) = case.with_storage(5, mw=10, mwh=40, **extras).storage
    assert list(battery[[0, 3, 4, 5, 6, 7, 8, 10, 11]]) == [5, 4, 40, 10, 10, 0.9, 0.8, -2, 2]
    assert case.storage_extra is None
    extras = {"drain_mw": 1, "self_discharge_per_hour": 0.1, "energy_min_mwh": 2, "wear_per_mwh": 3}
    car = case.with_storage(
        5, charge_rating_mw=7, discharge_rating_mw=0, energy_rating_mwh=9, **extras
    )
    assert [*car.storage[0, 4:7], *car.storage_extra[0, 2:]] == [9, 7, 0, 1, 0.1, 2, 3]
    assert not case.bus.flags.writeable


def test_a_result(using):
    result = using("Result", plain := simulated(dataclasses.replace(PAIR, name="pair")))
    assert (result.format, result.status, result.solved, result.verified) == (
        1,
        "solved",
        True,
        True,
    )
    assert (result.case, result.runtime, result.method) == ("pair", "simulate", "lines")
    assert (result.mode, result.objective, result.warnings) == ("lockstep", "cost", ())
    assert max(result.max_mismatch_pu, result.max_overrun_pu) <= 1e-4
    cheap, dear = (each.p_mw for each in result.generators)
    assert result.cost == pytest.approx(0.01 * (cheap**2 + dear**2) + 10 * cheap + 40 * dear)
    assert result.branches[0].p_from_mw == pytest.approx(cheap, abs=0.01)
    assert result.buses[1].price_p == pytest.approx(40 + 0.02 * dear, rel=1e-3)
    assert "flow of branch 1" in map(str, result.binding)
    assert result.bytes > result.messages == 2 * result.rounds
    assert result.seconds > 0 < result.history_seconds[-1] <= result.virtual_seconds
    assert result.history[-1]["cost"] == pytest.approx(result.cost, rel=1e-3)
    assert list(result.table("generators")["p_mw"]) == [cheap, dear]
    assert list(result.frame("generators").p_mw) == [cheap, dear]
    assert (result.steps, result.extra_numbers) == (result.rounds, 0)
    assert result.from_json(result.to_json()) == plain
    with pytest.raises(peeropf.InputError, match="takes a pandapower network"):
        result.apply_to(PAIR)

    trip = {"kind": "trip", "row": 1, "at_round": 5}
    apart = using("Result", simulated(PAIR.with_load(2, mw=120), faults=[trip], shed_price=900))
    assert (apart.open_lines, apart.faults.trips) == ((1,), 1)
    assert [island.buses for island in apart.islands] == [(1,), (2,)]
    assert apart.shed[0].p_mw == pytest.approx(120 + 0.9**2 - 100, abs=0.05)
    assert "bus 1" in apart.reason

    lie = {"kind": "lie", "bus": 2, "bias": 0.01, "at_round": 3, "until_round": 5}
    assert using("Result", simulated(faults=[lie])).mended_lines == (1,)
    whole = using("Result", simulated(areas=1))
    assert whole.areas == {"1": (1, 2)}
    assert whole.area_totals[0].cost == pytest.approx(whole.cost)

    paper = using("Result", simulated(method="paper", rounds=3, max_passes=1))
    assert paper.measures["delta"] > 0 < paper.counters["unsettled"]

    hidden = using("Result", simulated(hide_loads=1, epsilon=2, noise_seed=1))
    assert (hidden.privacy.epsilon, hidden.true_loads.converged) == (2, True)
    assert hidden.declared[1].true_p_mw == 50 != hidden.declared[1].p_mw

    secure = using("Result", simulated(outages="all", redispatch=1, shed_price=900))
    assert [using("Result", x).outage for x in secure.outages] == ["generator 1", "generator 2"]
    assert secure.skipped_outages == ("line 1",)
    assert secure.plain_cost == pytest.approx(plain.cost, rel=1e-4)
    assert secure.security_cost == secure.total_cost - secure.plain_cost > 0

    cable = ROOT / "examples/cable.m"
    steered = using("Result", simulated(cable, control="taps", tap_range=(0.9, 1.1), tap_step=0.05))
    assert steered.dc_lines[0].p_from_mw == pytest.approx(15, abs=0.01)
    assert steered.step_cost == steered.cost - steered.stepless_cost

    battery = PAIR.with_storage(2, mw=3, mwh=10, energy_mwh=10)
    day = using("Result", simulated(battery, horizon=True, period_hours=2))
    only = using("Result", *day.periods)
    assert (day.hours, day.total_cost) == (2, pytest.approx(2 * only.cost))
    assert only.period is not None
    assert only.start is only.end is None
    assert only.ignored == ()
    assert only.storage[0].energy_mwh == pytest.approx(4, abs=0.01)
    assert day.settlement[1].payment == pytest.approx(
        day.settlement[1].taken_mwh * only.buses[1].price_p
    )
    assert day.surplus == pytest.approx(sum(day.table("settlement")["payment"]))
    assert day.store_saving == day.storeless_cost - day.total_cost > 0


def test_what_a_run_tells_its_callers_functions(using):
    reports, offers = [], []
    result = simulated(on_progress=reports.append, faults=[lambda x: offers.append(x) or x])
    last = using("Progress", reports[-1])
    assert (last.round, last.waiting) == (result.rounds, None)
    assert last.mismatch_pu <= 1e-4 and last.seconds > 0
    sent = using("Sent", next(each for each in reversed(offers) if each.sender == 2))
    assert (sent.sender, sent.receiver, sent.round, sent.delay_ms) == (2, 1, result.rounds, 0)
    assert sent.values[::2] == pytest.approx([x.vm_pu for x in result.buses[::-1]], abs=1e-3)


def test_what_a_method_is_given_and_gives(using):
    seen = {}

    class Counting(peeropf.Method):
        """Its state counts the rounds, which it reports as a price."""

        option_defaults = {"gain": 1.0, "name": "plain"}  # noqa: RUF012

        @staticmethod
        def start(circuit, settings):
            return [7]

        @staticmethod
        def update(circuit, settings, state, ours, theirs):
            return [state[0] + 1]

        def step(self, states):
            seen[self.bus.number] = self
            price = 100 * states[0][0]
            return peeropf.Step(
                voltage=(1.02, 0), copies=[(1.02, 0)], outputs=[0.3j], settled=False, price=price
            )

    result = simulated(
        method=Counting, rounds=3, flow_limit="P", tol=1e-5, method_options={"gain": 2}
    )
    assert [(bus.vm_pu, bus.price_p) for bus in result.buses] == [(1.02, 9)] * 2
    assert [unit.q_mvar for unit in result.generators] == [30, 30]

    settings = using("Settings", seen[1].settings)
    assert (settings.flow_limit, settings.tolerance) == ("P", 1e-5)
    assert settings.options == {"gain": 2, "name": "plain"}
    scales = [settings.admittance / 20, settings.load / 0.25, settings.price / 2000]
    assert np.abs(np.log2(scales)).max() <= 1.5
    bus = using("Bus", seen[2].bus)
    assert (bus.number, bus.v_min, bus.v_max) == (2, 0.9, 1.1)
    assert (bus.load, bus.shunt) == pytest.approx((0.5 + 0.1j, 0.01 + 0.02j))
    (unit,) = bus.generators
    assert (unit.p_min, unit.p_max, unit.q_min, unit.q_max, unit.couplings) == (0, 1, -1, 1, ())
    assert (unit.p_cost(1), unit.q_cost(1)) == pytest.approx((4100, 0))
    line = using("Circuit", *bus.circuits)
    assert (line.neighbour, line.row, line.at_from_end) == (1, 1, False)
    assert (line.charging, line.conductance, line.tap, line.rating) == (0.02, 0, 0.99, 0.4)
    assert [math.degrees(x) for x in (line.shift, *line.lead_limits)] == pytest.approx([1, -20, 10])
    assert line.admittance == pytest.approx(12 - 16j)
    far = -(12 - 16j) / (0.99 * np.exp(1j * line.shift))
    assert line.terminal_admittances == pytest.approx((12 - 15.99j, far))


def test_a_connection(using, lay_out, serve):
    lone = small.case([small.bus(1, 20, kind=3)], [small.generator(1, 99)], [], PAIR.gencost[:1])
    (folder,) = lay_out(small.configs_of(lone)).values()
    serve(folder)
    bus = using("Connection", peeropf.connect(folder=folder))
    try:
        assert next(bus.follow(timeout=120))["load_mw"] == 20
        assert bus.update(load_mw=30) == []
        assert next(bus.follow(timeout=120))["cost"] == pytest.approx(309)
        assert bus.status()["serving"]
    finally:
        bus.close()


def test_writing_results_and_the_error_of_bad_input(using, tmp_path):
    clean, lossy = simulated(), simulated(faults=[{"kind": "loss", "rate": 0.5}])
    (tmp_path / "result.json").write_text("mine")
    with pytest.raises(peeropf.InputError) as error:
        peeropf.write_results(result=lossy, case=PAIR, folder=tmp_path)
    assert "result.json" in using("InputError", error.value).args[0]
    peeropf.write_results(lossy, PAIR, tmp_path, overwrite=True, clean=clean)
    assert json.loads((tmp_path / "result.json").read_text())["messages"] == lossy.messages
    assert (tmp_path / "report.html").read_text().count(f"{clean.cost:,.2f} per hour") == 2
