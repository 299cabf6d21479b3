"""The hot path may be compiled, which must never change a number or hide an edit."""

import os
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

import bus_node
import peeropf
from bus_node.agent import agent


@pytest.mark.slow
def test_compiled_and_interpreted_give_the_same_bits():
    assert not agent.__file__.endswith(".py"), "the hot path is not compiled; install again"
    script = "import peeropf, bus_node.agent.agent as agent; print(agent.__file__);"
    script += "print(peeropf.solve('case30pwl', runtime='simulate', rounds=40).to_json())"
    plain = os.environ | {"PEEROPF_COMPILE": "0"}
    said = subprocess.check_output([sys.executable, "-c", script], env=plain, text=True)
    module, document = said.splitlines()
    assert module.endswith("agent.py")
    interpreted = peeropf.Result.from_json(document)
    compiled = peeropf.solve("case30pwl", runtime="simulate", rounds=40)
    assert (compiled.buses, compiled.generators) == (interpreted.buses, interpreted.generators)


@pytest.mark.slow
def test_a_seed_gives_the_same_faults_compiled_and_interpreted():
    assert not agent.__file__.endswith(".py"), "the hot path is not compiled; install again"
    faults = [
        {"kind": "burst", "rate": 0.1},
        {"kind": "duplicate", "rate": 0.2},
        {"kind": "delay", "ms": 5, "jitter_ms": 5},
        {"kind": "bad_data", "rate": 0.1, "size": 0.01},
        {"kind": "crash", "bus": 4, "at_round": 10, "seconds": 0.1},
    ]
    script = (
        f"import peeropf; faults = {faults};"
        "run = peeropf.solve('case9', runtime='simulate', mode='async', rounds=30, faults=faults);"
        "print(run.buses, run.faults, run.messages, run.virtual_seconds)"
    )
    interpreted, compiled = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | setting)
        for setting in ({"PEEROPF_COMPILE": "0"}, {})
    )
    assert compiled == interpreted


@pytest.mark.parametrize("fault", ["source edited", "library missing"])
def test_an_unusable_build_gives_way_to_the_source(tmp_path, fault):
    package = tmp_path / "bus_node"
    shutil.copytree(Path(bus_node.__file__).parent, package, ignore=shutil.ignore_patterns("*.so"))
    (tmp_path / "setup.py").touch()
    built = package / "agent" / f"stop{EXTENSION_SUFFIXES[0]}"
    built.write_text("not a library")
    if fault == "source edited":
        (package / f"hot__mypyc{EXTENSION_SUFFIXES[0]}").touch()
        os.utime(built, (0, 0))
    script = "import bus_node.agent.stop as stop; print(stop.__file__)"
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert Path(found.strip()).samefile(package / "agent" / "stop.py")
