"""Ways to write one network that must give one answer."""

import dataclasses
import random

import numpy as np
import pytest

import peeropf
from benchmarks.rivals import pypower_opf
from launcher.cases import columns as c
from launcher.cases.interpret import interpret
from launcher.observe import Observer
from launcher.output.terminal import print_summary
from launcher.verify import audit_tables
from launcher.watch.overview import Overview
from tests.small_cases import configs_of

NINE = peeropf.load_case("case9")
RING = (2, 3, 5, 6, 8, 9)
"""The rows of case9's one loop, all pointing the same way round."""


def simulate(case, **options):
    result = peeropf.solve(case, runtime="simulate", **options)
    assert result.solved, result.reason
    return result


def shifted(shifts, limit=0):
    branch = NINE.branch.copy()
    for row, shift in shifts.items():
        branch[row - 1, c.SHIFT] = shift
        if limit:
            branch[row - 1, [c.ANGMIN, c.ANGMAX]] = shift - limit, shift + limit
    return dataclasses.replace(NINE, branch=branch)


@pytest.mark.parametrize("seed", range(6))
def test_shifts_that_add_up_to_whole_turns_around_a_loop_change_nothing(seed):
    draw = random.Random(seed)
    *rows, last = draw.sample(RING, draw.randint(2, 5))
    shifts = {row: draw.choice([30, 150, 180, -150, 330, -330]) for row in rows}
    shifts[last] = -sum(shifts.values()) % 360 + 360 * draw.randint(-1, 0)
    result = simulate(shifted(shifts, limit=25 * (seed % 2)), areas=[None, None, 2][seed % 3])
    assert result.cost == pytest.approx(5296.686, rel=1e-5)


@pytest.mark.parametrize("turns", [-1, 1, 2])
def test_a_shift_that_moves_power_is_the_same_a_turn_later(turns):
    plain = simulate(shifted({2: 8}))
    assert plain.cost > 5300
    assert simulate(shifted({2: 8 + 360 * turns})).cost == pytest.approx(plain.cost, rel=1e-9)


def with_own_branch(rating, tap=0.0, shift=0.0):
    row = [5, 5, 0.02, 0.2, 0.3, rating, 0, 0, tap, shift, 1, -360, 360]
    return dataclasses.replace(NINE, branch=np.vstack([NINE.branch, row]))


@pytest.mark.parametrize("details", [(0,), (900, 0.95, 4.0), (16,)], ids=str)
def test_a_branch_to_itself_is_what_pypower_makes_of_it(details):
    case = with_own_branch(*details)
    result, central = simulate(case), pypower_opf(case)
    assert result.cost == pytest.approx(central["f"], rel=1e-5)
    assert result.buses[4].vm_pu == pytest.approx(central["bus"][4, c.VM], abs=2e-3)
    assert "branch row 10" in result.warnings[0]


def test_a_branch_to_itself_that_no_voltage_satisfies():
    with pytest.raises(peeropf.InputError, match="branch row 10 joins a bus to itself"):
        simulate(with_own_branch(1))


def in_kilowatts(base_mva):
    """case9 with every power a ten-thousandth."""
    bus, gen, branch, cost = (x.copy() for x in (NINE.bus, NINE.gen, NINE.branch, NINE.gencost))
    bus[:, [c.PD, c.QD]] *= 1e-4
    gen[1, c.PMAX] = 100
    gen[:, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]] *= 1e-4
    branch[:, [c.BR_R, c.BR_X]] *= base_mva / 0.01
    branch[:, c.BR_B] /= base_mva / 0.01
    branch[:, c.RATE_A] *= 1e-4
    cost[:, c.COST :] *= [1e8, 1e4, 1]
    return peeropf.Case("street", base_mva, bus, gen, branch, cost)


@pytest.mark.parametrize("base_mva", [1, 100, 10_000])
def test_neither_binding_nor_balance_depends_on_the_base(base_mva, tmp_path):
    case, fitting = in_kilowatts(base_mva), simulate(in_kilowatts(0.01))
    result = simulate(case)
    of_power = [[str(x) for x in r.binding if x.element != "bus"] for r in (result, fitting)]
    assert of_power == [["p_max of generator 2"]] * 2
    other = case.scaled_load(1.01)
    assert not audit_tables(interpret(other), result.buses, result.generators).passes(1e-4)
    with pytest.raises(peeropf.InputError, match="not of the given"):
        peeropf.write_results(result, other, tmp_path)


def test_nor_does_the_balance_of_a_network_that_is_watched(lay_out):
    folders = lay_out(configs_of(case := in_kilowatts(100)))
    watched = Overview("street", Observer(folders.values).look()).grid
    own, other = simulate(case), simulate(case.scaled_load(1.01))
    assert audit_tables(watched, own.buses, own.generators).passes(1e-4)
    assert not audit_tables(watched, other.buses, other.generators).passes(1e-4)


def test_kilowatts_are_shown_as_kilowatts(tmp_path, capsys):
    result = simulate(case := in_kilowatts(100))
    print_summary(result, interpret(case))
    peeropf.write_results(result, case, tmp_path)
    summary, report = capsys.readouterr().out, (tmp_path / "report.html").read_text()
    assert "31.500 kW of load" in summary
    assert "load 9.000 kW" in report
    assert "<td>10.000</td>" in report
    for text in (summary, report):
        assert " MW" not in text.replace("per MWh", "")
