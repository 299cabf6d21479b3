"""A new kind of device needs its own folder and one edit, as docs/contributing.md says."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import peeropf
from tests.paths import ROOT

USE = """
import dataclasses, json, sys

import pandas as pd
from msgspec.structs import replace

import peeropf
from bus_node.devices.pump.table import Pump
from launcher.prepare import study
from launcher.reference import central, relaxation
from launcher.run.options import Options


def with_pump(*arguments, interpret=study.interpret, **keywords):
    grid = interpret(*arguments, **keywords)
    bus = replace(grid.buses[5], pumps=(Pump(4, pumped_mwh=50.0, pump_rating_mw=30.0),))
    return dataclasses.replace(grid, buses=grid.buses | {5: bus})


study.interpret = with_pump
case, day = peeropf.load_case("case9"), pd.DataFrame({"load_scale": [1, 0.5, 0.6, 0.8]})
day["pump_rating_mw:4"] = [30, 30, 5, 30]
result = peeropf.solve(case, profile=day, horizon=True, **json.loads(sys.argv[1]))
grid = study.grid_for(case, Options(horizon=True), day)
print(json.dumps([result.to_json(), central.solve(grid).cost, relaxation.solve(grid, "SOC").cost]))
"""


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    """A copy of the product that knows of pumps."""
    top = tmp_path_factory.mktemp("product")
    for package in ("bus_node", "launcher", "peeropf"):
        shutil.copytree(ROOT / package, top / package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(Path(__file__).with_name("pump"), top / "bus_node/devices/pump")
    registry, last = top / "bus_node/devices/__init__.py", "    storage: tuple[Storage, ...] = ()\n"
    text = registry.read_text().replace(
        last, last + '    pumps: tuple[Pump, ...] = field(default=(), name="pump")\n'
    )
    registry.write_text(
        text.replace(
            "from bus_node.", "from bus_node.devices.pump.table import Pump\nfrom bus_node.", 1
        )
    )
    return top


@pytest.mark.parametrize(
    "options",
    [
        {"runtime": "simulate"},
        {"runtime": "simulate", "areas": 2, "area_solver": "ipopt"},
        pytest.param({"runtime": "processes"}, marks=pytest.mark.slow),
    ],
    ids=["lone", "exact", "served"],
)
def test_a_toy_device_is_solved_profiled_and_checked(product, options):
    command = [sys.executable, "-c", USE, json.dumps(options)]
    here = os.environ | {"PYTHONPATH": str(product)}
    said = subprocess.check_output(command, cwd=product, env=here, text=True, timeout=120)
    document, optimum, bound = json.loads(said)
    result = peeropf.Result.from_json(document)
    assert result.solved, result.reason
    assert bound <= optimum == pytest.approx(result.total_cost, rel=1e-4)
    taken = [-x.p_mw for period in result.periods for x in period.generators if x.row == 4]
    assert taken == pytest.approx([0, 30, 5, 15], abs=0.02)
