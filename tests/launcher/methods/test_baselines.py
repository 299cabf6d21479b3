"""ADMM, ATC and APP follow their formulas, and are called solved at the optimum only."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import peeropf
from benchmarks import unseen
from bus_node.nlp.ipopt import Ipopt, Solution
from tests.harness.network import Network
from tests.launcher.methods.samples import (
    BASELINES,
    HALVES,
    LOST,
    RING,
    THIRDS,
    AuxiliaryProblem,
    is_optimal,
    optimum,
    run,
    variant,
)
from tests.small_cases import bus, case, configs_of, generator, line, quadratic


def flows(vm, va, row):
    """Give the shared values of a row of `RING`, by MATPOWER's model of a branch."""
    start, end, r, x, b, *_, tap, shift = RING.branch[row, :10]
    f, t, y = int(start) - 1, int(end) - 1, 1 / complex(r, x)
    v = vm[f] * np.exp(1j * (va[f] - np.radians(shift))) / (tap or 1)
    w = vm[t] * np.exp(1j * va[t])
    s, u = (near * np.conj(y * (near - far) + 0.5j * b * near) for near, far in ((v, w), (w, v)))
    return np.array([vm[f], va[f], vm[t], va[t], s.real, s.imag, u.real, u.imag])


def half_of_the_ring(side, penalty):
    """Solve it with SciPy. The unknowns are all four voltages and the half's one output."""
    own, (c2, c1) = (2 * side, 2 * side + 1), RING.gencost[side, 4:6]

    def shared(x):
        return np.array([flows(x[:4], x[4:8], row) for row in (1, 3)])

    def cost(x):
        return c2 * (100 * x[8]) ** 2 + c1 * 100 * x[8]

    def balance(x):
        excess = (RING.bus[:, 2] + 1j * (RING.bus[:, 3] - RING.bus[:, 5] * x[:4] ** 2)) / 100
        excess[3 * side] -= complex(*x[8:])
        for row, ends in enumerate(RING.branch[:, :2].astype(int) - 1):
            p_from, q_from, p_to, q_to = flows(x[:4], x[4:8], row)[4:]
            excess[ends] += (complex(p_from, q_from), complex(p_to, q_to))
        return np.concatenate([excess[[*own]].real, excess[[*own]].imag])

    bands = [(0.94, 1.06) if number in own else (0.5, 1.5) for number in range(4)]
    found = minimize(
        lambda x: (cost(x) + penalty(shared(x)).sum()) / 1000,
        [1, 1, 1, 1, 0, 0, 0, 0, 0.5, 0],
        method="SLSQP",
        bounds=[*bands, *[(-3, 3)] * 4, (0, 2), (-1, 1)],
        constraints={"type": "eq", "fun": balance},
        tol=1e-13,
    )
    return shared(found.x), cost(found.x)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("admm", {}),
        ("atc", {"alpha": 1.3, "beta": 25, "beta_max": 40}),
        ("app", {}),
        ("app", {"alpha": 700, "beta": 1100, "gamma": 400}),
    ],
)
def test_the_first_rounds_follow_the_formulas(method, options):
    alpha = options.get("alpha", 1000)
    beta, gamma = options.get("beta", 2 * alpha), options.get("gamma", alpha)
    last = np.array([[[1.0, 0, 1, 0, 0, 0, 0, 0]] * 2] * 2)
    multipliers = np.zeros_like(last)

    def penalty(side):
        a, b, lam = last[side], last[1 - side], multipliers[side]
        z = (a + b) / 2
        return {
            "admm": lambda x: lam * (x - z) + alpha * (x - z) ** 2 / 2,
            "atc": lambda x: lam * (x - z) + beta**2 * (x - z) ** 2,
            "app": lambda x: lam * x + beta * (x - a) ** 2 / 2 + gamma * x * (a - b),
        }[method]

    history = run(method, method_options=options, rounds=5).history
    assert len(history) == 5
    for row in history:
        last[:], costs = zip(*[half_of_the_ring(x, penalty(x)) for x in (0, 1)], strict=True)
        apart = last - last[::-1]
        multipliers += {"admm": alpha / 2, "atc": beta**2, "app": alpha}[method] * apart
        beta *= alpha if method == "atc" and beta < options["beta_max"] else 1
        assert row["cost"] == pytest.approx(sum(costs), abs=0.02)
        assert row["disagreement_pu"] == pytest.approx(np.linalg.norm(apart), abs=2e-5)


@pytest.mark.parametrize("method", BASELINES)
def test_each_finds_the_optimum(method):
    assert is_optimal(run(method))


def test_a_lone_bus_is_an_area_of_one_and_one_area_needs_no_rounds():
    assert is_optimal(run(areas=THIRDS))
    assert (run(areas=1).status, run(areas=1).rounds) == ("solved", 1)


def bids(first, second):
    """Two buses, on a line without losses, whose generators have these linear costs."""
    units, costs = (
        [generator(1, 300), generator(2, 300)],
        [quadratic(0, first), quadratic(0, second)],
    )
    return case([bus(1, kind=3), bus(2, 100)], units, [line(1, 2, r=0, b=0)], costs)


@pytest.mark.parametrize("price", [20, -20, 31, -13])
@pytest.mark.parametrize("share", [1.2e-4, 1.5e-4, 2e-4, 3e-4, 5e-4])
def test_lines_tells_bids_apart_that_differ_by_more_than_its_tolerance(price, share):
    result = peeropf.solve(bids(price, price + share * abs(price)), runtime="simulate")
    assert result.solved and result.cost == pytest.approx(100 * price, rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["atc", "app"])
def test_bids_that_nearly_tie_do_not_pass_for_equal(method, sign):
    close = bids(20 * sign, 20 * sign + 0.006)
    result = run(method, close, method_options={}, max_rounds=80)
    assert not result.solved or is_optimal(result, close)


STALLING = unseen.network(14)
"""ATC freezes on it, at a point that meets all limits, if β grows fast."""


@pytest.mark.parametrize(
    ("whole", "method", "options"),
    [(bids(20, 20.006), "app", {}), (STALLING, "atc", {"alpha": 1.3, "beta": 6.4})],
    ids=["a near tie", "a stall"],
)
def test_with_no_launcher_behind_them_areas_do_not_vouch_for_such_a_point(whole, method, options):
    configs = configs_of(whole, areas=2, method=method, method_options=options, max_rounds=40)
    assert {x.status for x in Network(configs).run().results().values()} == {"not_converged"}


def test_beating_a_second_optimum_of_lines_proves_nothing():
    faults, whole = [LOST | {"rate": 0.2}], unseen.network(121)
    result = run("admm", whole, method_options={"alpha": 204.8}, faults=faults)
    assert optimum(whole) < result.cost < run("lines", whole).cost
    assert "nothing shows that it is the cheapest" in result.reason


def test_free_power_is_no_reason_to_doubt_an_answer():
    assert run("atc", bids(0, 20)).solved


@pytest.mark.parametrize(
    "how",
    [{}, {"rounds": 27}, {"mode": "async"}, {"hide_costs": 1, "noise_seed": 1}, {"tol": 0.1}],
    ids=str,
)
def test_a_stall_is_not_solved(how):
    result = run("atc", STALLING, method_options={"alpha": 1.6}, **how)
    assert result.status == "not_converged"
    assert "--method-option may suit this case better than alpha=1.6" in result.reason
    assert "tol" in how or "that `lines` finds" in result.reason


def test_nor_is_it_in_periods_in_turn():
    day = pd.DataFrame({"load_scale": [1, 0.9]})
    result = run("atc", STALLING, method_options={"alpha": 1.6}, profile=day, max_rounds=60)
    assert [each.status for each in result.periods] == ["not_converged"] * 2


def test_a_stall_after_a_change_of_data_earns_a_cold_start():
    """ATC's β has grown in the first period, and would freeze the second."""
    day, how = pd.DataFrame({"load_scale": [1, 0.9]}), {"method_options": {"alpha": 1.08}}
    assert run("atc", STALLING, profile=day, **how).solved


def boastful(self, states):
    return dataclasses.replace(self.solve(states[:, 0], states[:, 1], 1e6), settled=True)


def biased(self, states):
    """Both ends want the same flow to rise, so their terms do not cancel."""
    bias = np.outer([x.row == 2 for x in self.area.ties], 50 * np.eye(8)[4])
    return self.solve(states[:, 0], states[:, 1] + bias, 500)


class Thrifty(AuxiliaryProblem):
    """Bus 1 pretends that its power is dearer than it is."""

    def __init__(self, bus, settings):
        dear = (dataclasses.replace(x, p_cost=x.p_cost.times(1.5)) for x in bus.generators)
        own = dataclasses.replace(bus, generators=tuple(dear)) if bus.number == 1 else bus
        super().__init__(own, settings)


@pytest.mark.parametrize(
    "how",
    [
        {"method": variant(step=biased), "method_options": {"alpha": 500}},
        {"method": variant(step=boastful), "method_options": {"alpha": 1e6}},
        {"method": Thrifty, "areas": None},
    ],
    ids=["biased", "boastful", "for a bus"],
)
def test_a_users_method_that_settles_elsewhere_is_not_solved(how):
    result = run(**how)
    assert result.status == "not_converged"
    assert "that `lines` finds" in result.reason


def test_if_one_area_cannot_vouch_for_the_answer_none_does(monkeypatch):
    """A served area has no launcher behind it. In this chain, only the first link drifts."""
    chain = case(
        [bus(1, kind=3), bus(2, 30), bus(3, 30), bus(4, 30)],
        [generator(n, 200) for n in (1, 2, 3, 4)],
        [line(n, n + 1, x=0.4) for n in (1, 2, 3)],
        [quadratic(0.05, 10 + n) for n in (1, 2, 3, 4)],
    )
    network = Network(configs_of(chain, method="admm", areas=4, method_options={"alpha": 300}))
    network.run_to_round(3)
    edge = network.agents[1].links[0].edge
    edge.adopt(tuple(x + 50 * (place == 13) for place, x in enumerate(edge.export())))
    assert {(x.ending, x.status) for x in network.run().results().values()} == {
        ("rule", "not_converged")
    }


@pytest.mark.parametrize("fault", [LOST, {"kind": "bad_data", "rate": 0.3, "size": 0.05}], ids=str)
def test_a_baseline_does_not_mend_its_state_but_a_users_method_may(fault):
    faults = [fault | {"until_round": 10}]
    drifted = run(faults=faults)
    assert (drifted.status, drifted.mended_lines) == ("not_converged", ())
    assert f"({fault['kind']}), the ends' states drift apart" in drifted.reason
    mended = run(variant(mends_state=True), method_options={"alpha": 500}, faults=faults)
    assert is_optimal(mended) and mended.mended_lines


THIN = case(
    [bus(1, kind=3), bus(2, 10), bus(3, 10), bus(4, 90, 20)],
    [generator(1, 300), generator(4, 20)],
    [line(1, 2, rating=40), line(2, 3), line(3, 4)],
    [quadratic(0.05, 20), quadratic(0.08, 22)],
)
"""Each half has an answer by itself, and the two together have none."""


@pytest.mark.parametrize("method", BASELINES)
def test_a_case_with_no_answer_is_found_out_before_the_rounds_unless_they_are_set(method):
    result = peeropf.solve(THIN, runtime="simulate", method=method, areas=2)
    assert (result.status, result.rounds) == ("infeasible", 0)
    assert "flow of branch 1" in result.reason
    assert run(method, THIN, rounds=5).rounds == run(method, THIN, max_rounds=5).rounds == 5


def test_a_failure_of_ipopt_is_named(monkeypatch):
    def failing(self, program, start, *_):
        return Solution(start.values, start.bound_multipliers, start.multipliers, False, "bad luck")

    monkeypatch.setattr(Ipopt, "solve", failing)
    result = run()
    assert (result.status, result.rounds < 20) == ("not_converged", True)
    assert "in area west, Ipopt failed: bad luck" in result.reason


DAY = pd.DataFrame({"load_scale": [1, 0.6]})


@pytest.mark.parametrize(
    "how",
    [
        {"profile": DAY, "horizon": True, "ramp": 0.15},
        {"outages": [{"line": 2}, {"line": 1}], "redispatch": 0.1},
        {"hide_costs": 1, "hide_loads": 1, "noise_seed": 3},
        {"flow_limit": "I", "objective": "losses"},
    ],
    ids=["horizon", "outages", "hiding", "losses"],
)
def test_it_solves_what_lines_does(how):
    options = {"alpha": 50 if "objective" in how else 500}
    assert is_optimal(run(method_options=options, **how), **how)


def test_periods_go_in_turn_from_the_last_answer():
    first, second = run(profile=pd.DataFrame({"load_scale": [1, 0.99]})).periods
    assert first.solved and second.solved and second.rounds < first.rounds


def test_a_control_works_within_an_area_and_is_refused_on_a_tie():
    steered = {"control": "all", "tap_range": "0.95,1.05"}
    result = run("atc", areas={1: "a", 4: "a", 2: "b", 3: "b"}, **steered)
    assert is_optimal(result, **steered) and result.cost < optimum()
    with pytest.raises(peeropf.InputError, match=r"cannot steer .* since it is a tie line"):
        run(**steered)


@pytest.mark.parametrize("ends", [(2, 3), (3, 2), (1, 2)], ids=str)
def test_a_dc_line_works_as_a_tie_either_way_and_within_an_area(ends):
    row = [*ends, 1, 0, 0, 0, 0, 1, 1, -30, 30, -20, 20, -20, 20, 0.1, 0.01]
    tables = {name: getattr(RING, name) for name in ("bus", "gen", "branch", "gencost")}
    linked = peeropf.load_case(tables | {"baseMVA": 100.0, "dcline": np.array([row])})
    assert is_optimal(run("admm", linked, areas={1: "a", 2: "a", 3: "b", 4: "b"}), linked)


@pytest.mark.slow
def test_a_battery_is_planned():
    how = {"profile": pd.DataFrame({"load_scale": [1, 0.5]}), "horizon": True}
    row = [2, 0, 0, 10, 40, 20, 20, 0.95, 0.95, 30, -10, 10, 0, 0, 0, 0, 1]
    tables = {name: getattr(RING, name) for name in ("bus", "gen", "branch", "gencost")}
    stored = peeropf.load_case(tables | {"baseMVA": 100.0, "storage": np.array([row])})
    result = run("admm", stored, areas=HALVES, **how)
    assert is_optimal(result, stored, **how) and result.periods[0].storage[0].p_mw > 1


@pytest.mark.slow
def test_a_pandapower_network(pp):
    net = pp.networks.case9()
    assert is_optimal(run("atc", net, method_options={}), net)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 14, 21])
def test_no_penalty_makes_an_unseen_case_wrongly_solved(seed):
    tries = [("atc", 1.1), ("atc", 1.6), ("admm", 1e9)]
    ends = [
        unseen.judge(
            unseen.network(seed), areas=2, method=m, method_options={"alpha": a}, max_rounds=130
        )
        for m, a in tries
    ]
    assert [end[0] for end in ends] == ["solved", "not solved", "not solved"]
