"""One line in a table gives a field its key, template, column, update and checks."""

import os
import shutil
import subprocess
import sys

from bus_node.config import digests
from bus_node.config.file import load_config
from bus_node.profiles.timetable import Timetable
from tests.bus_node.service.test_rolling import configs_of
from tests.paths import ROOT

DECLARATIONS = {
    ("devices/storage/table.py", "    generator: Count | None = None\n"): """\
    leak_mw: Annotated[float, Field("What leaks.", varies=True, least=0, example="0.5")] = 0.0
""",
    ("config/tables.py", "    shift_deg: float = 0.0\n"): """\
    tap_min: Annotated[float, Field("Its least tap.", varies=True, not_above="tap")] = 0.0
""",
}

USE = """
import sys
from pathlib import Path
from pytest import raises
import peeropf
from bus_node.config import digests
from bus_node.config.file import load_config
from bus_node.config.in_force import states_of
from bus_node.operator.edit import first_config
from bus_node.profiles.timetable import Timetable
from bus_node.service.cli import app

folder, digest = Path(sys.argv[1]), sys.argv[2]
bus = peeropf.connect(folder)


def in_force():
    return Timetable(folder, load_config(folder)).in_period(0)


assert digests.data(in_force()) == digest
assert "# leak_mw = 0.5" in first_config({"horizon": {"periods": 2}}, [1], "")

flags = ["--leak-mw", "2", "--line", "2", "--tap-min", "0.9"]
app(["update", str(folder), *flags], standalone_mode=False)
written = load_config(folder)
assert (written.buses[0].storage[0].leak_mw, written.lines[0].tap_min) == (2, 0.9)
with raises(peeropf.InputError, match="leak_mw: expected at least 0"):
    bus.update(leak_mw=-1)
with raises(peeropf.InputError, match="tap_min: 1.1 is above tap"):
    bus.update(tap_min=1.1)

bus.update(forecast="leak_mw:1\\n3\\n4\\n")
before = digests.data(in_force())
bus.update(forecast="leak_mw:1\\n3\\n5\\n")
assert [x.buses[0].storage[0].leak_mw for x in states_of(in_force())][:2] == [3, 5]
assert digests.data(in_force()) != before
with raises(peeropf.InputError, match="row 3: .*leak_mw of storage 1: expected at least 0"):
    bus.update(forecast="leak_mw:1\\n3\\n-4\\n")
with raises(peeropf.InputError, match="line 2 has tap_min 2 above tap 1"):
    bus.update(forecast="tap_min:2\\n2\\n")

Path("day.csv").write_text("leak_mw:2\\n1\\n")
case = peeropf.load_case("case9").with_storage(5, mw=9, mwh=40)
with raises(peeropf.InputError, match="this run has no battery 2"):
    peeropf.solve(case, runtime="simulate", horizon=True, profile="day.csv")
"""


def test_a_field_needs_one_declaration(lay_out, tmp_path):
    folder, copy = lay_out(configs_of())[3], tmp_path / "copy"
    for package in ("bus_node", "launcher", "peeropf"):
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("*.so"))
    for (name, anchor), line in DECLARATIONS.items():
        text = (path := copy / "bus_node" / name).read_text()
        assert anchor in text
        path.write_text(text.replace(anchor, line + anchor))
    digest = digests.data(Timetable(folder, load_config(folder)).in_period(0))
    run = subprocess.run(
        [sys.executable, "-c", USE, folder, digest],
        cwd=copy,
        env=os.environ | {"PYTHONPATH": str(copy), "PEEROPF_COMPILE": "0"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
