import pytest

from launcher.solve import solve
from tests.launcher.output.samples import awkward_case


@pytest.fixture(scope="session")
def case():
    return awkward_case()


@pytest.fixture(scope="session")
def solved(case):
    faults = [{"kind": "crash", "bus": 5, "at_round": 30, "seconds": 0.01}]
    result = solve(case, runtime="simulate", faults=faults)
    assert result.solved, result.reason
    return result
