"""With `resend = false`, a receiver goes on with the last copies that it had."""

from collections import defaultdict

import pandas as pd
import pytest

from tests.launcher.methods.samples import LOST, AuxiliaryProblem, Counting, is_optimal, run
from tests.launcher.runtimes.test_trace import table

LONE = {"areas": None}
METHODS = {
    "lines": {"method": "lines"} | LONE,
    "paper": {"method": "paper"} | LONE,
    "for a bus": {"method": AuxiliaryProblem} | LONE,
    "admm": {"method": "admm"},
    "extra": {"method": Counting},
    "horizon": {
        "method": "lines",
        "horizon": True,
        "profile": pd.DataFrame({"load_scale": [1, 0.8]}),
    },
}
OTHERS = [
    {"kind": "loss", "rate": 0.3},
    {"kind": "duplicate", "rate": 0.3},
    {"kind": "delay", "ms": 3, "jitter_ms": 3},
]


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        *((name, [LOST]) for name in METHODS),
        ("lines", [LOST | {"kind": "burst"}]),
        ("lines", [LOST, LOST]),
        ("lines", [LOST, {"kind": "noise", "sigma": 1e-3}]),
        ("lines", [{"kind": "noise", "sigma": 1e-3}, LOST]),
        ("lines", [*OTHERS, LOST]),
    ],
)
def test_the_trace_shows_the_last_copies_in_place_of_those_that_are_lost(name, faults, tmp_path):
    result = run(**METHODS[name], faults=faults, rounds=25, trace=tmp_path)
    rows, links = table(tmp_path, "messages"), defaultdict(dict)
    for row in (x for x in rows if x["kind"] == "copies" and x["delay_seconds"]):
        arrivals = links[row["sender"], row["receiver"]].setdefault(int(row["exchange"]), [])
        arrivals.append(("dropped" in row["fate"], row["received"] or row["copies"]))
    stand_ins = 0
    for exchanges in links.values():
        had = {}
        for number, ((is_lost, received), *repeats) in sorted(exchanges.items()):
            phase = number % 2 if name == "paper" else 0
            assert all(each[0] == is_lost for each in repeats)
            if is_lost and phase in had:
                assert received == had[phase]
            elif is_lost:
                assert received.startswith("1.0 0.0") and set(received.split()) == {"1.0", "0.0"}
            had[phase], stand_ins = received, stand_ins + is_lost
    assert stand_ins > 10
    assert result.faults.dropped == sum("dropped" in row["fate"] for row in rows)


@pytest.mark.parametrize("name", ["lines", "admm"])
def test_which_are_lost_does_not_depend_on_other_faults(name):
    alone, among = (run(**METHODS[name], faults=[LOST, *x], rounds=15) for x in ([], OTHERS))
    assert alone.buses == among.buses != run(**METHODS[name], rounds=15).buses


@pytest.mark.parametrize(
    "name", ["lines", *(pytest.param(x, marks=pytest.mark.slow) for x in list(METHODS)[1:])]
)
def test_nor_on_the_runtime(name):
    how = METHODS[name] | {"faults": [LOST], "rounds": 15}
    served, simulated = run(runtime="processes", **how), run(**how)
    assert served.states[-1].buses == simulated.states[-1].buses
    assert served.faults.dropped >= simulated.faults.dropped > 0


@pytest.mark.parametrize("mode", ["lockstep", "async"])
@pytest.mark.parametrize("how", [LONE, {}, {"area_solver": "ipopt"}], ids=str)
def test_lines_mends_and_finds_the_optimum(how, mode):
    crash = {"kind": "crash", "bus": 3, "at_round": 10, "seconds": 0.1, "keep_state": False}
    result = run("lines", faults=[LOST | {"rate": 0.1}, *OTHERS, crash], mode=mode, **how)
    assert is_optimal(result) and result.mended_lines


@pytest.mark.parametrize("name", ["lines", "admm"])
def test_if_all_are_lost_the_reason_says_so(name):
    result = run(**METHODS[name], faults=[LOST | {"rate": 1}], max_rounds=30)
    assert (result.status, "getting lost (loss)" in result.reason) == ("not_converged", True)
