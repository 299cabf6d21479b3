"""`Case` as a notebook uses it."""

import math
from dataclasses import replace

import pytest

from bus_node.errors import InputError
from launcher.cases.columns import PD, QD
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from tests.launcher.cases.sample import edited


def loads(case):
    return case.bus[:, [PD, QD]].tolist()


def test_changes_make_copies():
    case = edited()
    assert loads(case.with_load(7, mw=0)) == [[0, 0], [0, -5], [90, 30]]
    assert loads(case.with_load(300, mvar=1).scaled_load(2)) == [[0, 0], [40, -10], [180, 2]]
    assert loads(case) == [[0, 0], [20, -5], [90, 30]]
    assert load_case(case) is case
    assert repr(case) == "<Case village: 3 buses, 2 generators, 3 branches>"


def test_tables_are_read_only():
    with pytest.raises(ValueError, match="read-only"):
        edited().scaled_load(2).bus[0, PD] = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case.with_load(1, mw=5), "village has no bus 1"),
        (lambda case: case.with_load(7, mvar=math.nan), "mvar must be a finite number"),
        (lambda case: case.scaled_load(math.inf), "factor must be a finite number"),
        (lambda case: interpret(replace(case, gen=case.gen[0])), "gen must be a table of 21"),
        (lambda case: interpret(replace(case, bus_names=("a",))), "one name for each bus"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(InputError, match=message):
        change(edited())
