"""An update changes what it names in bus.toml, and nothing else."""

import re

import pytest

from bus_node.config.file import load_config
from bus_node.devices.generator import table
from bus_node.errors import InputError
from bus_node.stubs.operator_pb2 import Cost, CostPoint
from tests.bus_node.service.harness import chain
from tests.bus_node.service.harness import update_while_down as update

POINTS = Cost(piecewise=[CostPoint(amount=0, cost=0), CostPoint(amount=80, cost=1600)])


@pytest.mark.parametrize(
    "spelling",
    [
        "[generator.cost]\npolynomial = [0.1, 20, 0]",
        "cost = { polynomial = [0.1, 20, 0] }",
        "cost.polynomial = [0.1, 20, 0]",
        "",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_comments_survive_however_the_cost_is_spelt(spelling, encoding, lay_out):
    folder = lay_out(chain())[2]
    path = folder / "bus.toml"
    text = re.sub(r"\[generator.cost\][^\]]*\]", spelling, path.read_text())
    path.write_text(text.replace("load_mw = 60.0", "load_mw = 60.0  # the mill"), encoding)
    path.chmod(0o640)

    request = {"load_mw": 66, "p_max_mw": 70, "cost": POINTS, "reactive_cost": Cost(polynomial=[1])}
    assert update(folder, **request) == load_config(folder)
    (generator,) = load_config(folder).buses[0].generators
    assert generator.cost == table.Cost(piecewise=((0, 0), (80, 1600)))
    assert (generator.p_max_mw, generator.reactive_cost.polynomial) == (70, (1,))
    assert "load_mw = 66.0  # the mill" in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600

    assert update(folder, cost=Cost()).buses[0].generators[0].cost == table.Cost()


@pytest.mark.parametrize(
    ("bus", "change", "complaint"),
    [
        (2, {}, "nothing to change"),
        (2, {"load_mw": float("nan")}, "bus, load_mw"),
        (2, {"load_mw": 1, "p_min_mw": 90}, "p_min_mw: 90.0 is above"),
        (2, {"cost": Cost(polynomial=[-1, 0, 0])}, "not convex"),
        (2, {"generator": 7, "p_max_mw": 1}, "one of its generators: 2"),
        (3, {"p_max_mw": 1}, "has no generator"),
        (2, {"bus": 3, "load_mw": 1}, "--bus must be one of its buses: 2"),
        (2, {"open_lines": [7]}, "--open-line must be the row of one of its lines: 1, 2"),
        (2, {"open_lines": [1], "close_lines": [1]}, "both opened and closed"),
    ],
)
def test_a_bad_update_changes_nothing(bus, change, complaint, lay_out):
    folder = lay_out(chain())[bus]
    before = (folder / "bus.toml").read_bytes()
    with pytest.raises(InputError, match=complaint):
        update(folder, **change)
    assert (folder / "bus.toml").read_bytes() == before
