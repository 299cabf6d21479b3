"""What `--out` writes, read back by the programs that it is meant for."""

import csv
import runpy
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import loadcase, ppoption, runpf

from bus_node.errors import InputError
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.output.folder import FILES, write_results
from launcher.output.solved_case import matpower_text
from launcher.run.result import Result
from tests.launcher.output.samples import NAMES, SHAPES, unsolved


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(solved, case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out") / "new" / "results"
    write_results(solved, case, str(folder))
    return folder


def test_the_json_reads_back(folder, solved):
    plain = {name for name in FILES if not name.startswith(("outage", "worst"))}
    assert {path.name for path in folder.iterdir()} == plain - {
        "shed.csv",
        "periods.csv",
        "storage.csv",
        "declared.csv",
        "dc_lines.csv",
        "area_totals.csv",
    }
    assert Result.from_json((folder / "result.json").read_bytes()) == solved


@pytest.mark.parametrize("name", ["buses", "generators", "branches", "history"])
def test_a_table_holds_every_digit(folder, solved, name):
    written = rows(folder / f"{name}.csv")
    assert written
    for column, values in solved.table(name).items():
        if column not in ("name", "area"):
            assert [float(row[column]) for row in written] == values.tolist()


def test_no_name_becomes_a_formula_or_another_cell(folder):
    written = rows(folder / "buses.csv")
    assert [row["verified"] for row in written] == ["true"] * 9
    names = [row["name"] for row in written]
    assert [names[i] for i in (1, 6, 7)] == ["'" + NAMES[i] for i in (1, 6, 7)]
    assert [names[i] for i in (0, 2, 4, 5, 8)] == [NAMES[i] for i in (0, 2, 4, 5, 8)]
    assert names[3].isprintable()


def test_pypower_finds_the_same_power_flow(folder, solved):
    path = str(folder / "solved_case.py")
    # From Python 3.13, PYPOWER's loadcase cannot open any .py file.
    source = path if sys.version_info < (3, 13) else runpy.run_path(path)["solved_case"]()
    written = loadcase(source)
    assert written["bus_name"] == list(NAMES)
    assert written["bus"][:9, idx_bus.LAM_P].tolist() == [b.price_p for b in solved.buses]
    assert written["bus"][:9, idx_bus.LAM_Q].tolist() == [b.price_q for b in solved.buses]
    assert written["gen"][:, idx_gen.PG].tolist() == [0, *(g.p_mw for g in solved.generators)]

    start = loadcase(source)
    start["bus"][:9, [idx_bus.VM, idx_bus.VA]] = 1, 0
    flow, success = runpf(start, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    for table, columns, tolerance in [
        ("bus", [idx_bus.VM], 1e-4),
        ("bus", [idx_bus.VA], 0.01),
        ("gen", [idx_gen.PG, idx_gen.QG], 0.1),
        ("branch", [idx_brch.PF, idx_brch.QF, idx_brch.PT, idx_brch.QT], 0.1),
    ]:
        assert flow[table][:, columns] == pytest.approx(written[table][:, columns], abs=tolerance)


def test_the_matpower_file_is_the_same_case(folder, case, solved):
    again = load_case(folder / "solved_case.m")
    twin = runpy.run_path(folder / "solved_case.py")["solved_case"]()
    for table in ("bus", "gen", "branch", "gencost"):
        read = getattr(again, table)
        np.testing.assert_array_equal(read, twin[table][:, : read.shape[1]])
    assert again.base_mva == 100
    assert again.bus_names[:3] == NAMES[:3]
    assert again.bus_names[4:6] == NAMES[4:6]
    before, after = interpret(case), interpret(again)
    assert (after.generators, after.lines) == (before.generators, before.lines)
    # Solving a solved case again must not add a second set of result columns.
    first, second = (matpower_text(solved, source) for source in (case, again))
    assert first.split("\nmpc.")[1:-1] == second.split("\nmpc.")[1:-1]


def test_the_report_tells_the_run(folder, solved):
    page = Page(folder / "report.html")
    for words in ("<b>awkward Solved", "passed: worst", f"{solved.cost:,.2f}", "bus 5 crashed"):
        assert words in page.text
    assert "not a solution" not in page.text
    assert [tag for tag, _ in page.tags].count("svg") == 4
    assert [attrs.get("class") for _, attrs in page.tags].count("congested") == 1
    assert "Branch 8, bus 8 to 2" in page.text


def test_the_report_needs_nothing_else_and_names_stay_text(folder):
    page = Page(folder / "report.html")
    assert all(NAMES[i] in page.text for i in (0, 1, 2, 4, 5))
    assert not {"script", "b", "link", "img"} & {tag for tag, _ in page.tags}
    assert "://" not in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:Data has no positive values")
@pytest.mark.parametrize("shape", SHAPES)
def test_an_unsolved_run_is_never_passed_off_as_solved(solved, case, shape, tmp_path):
    (tmp_path / "solved_case.m").write_text("from an earlier run")
    write_results(unsolved(solved, shape), case, tmp_path, overwrite=True)
    assert not list(tmp_path.glob("solved_case.*"))
    text = Page(tmp_path / "report.html").text
    assert "Not solved" in text
    assert "the <why>" in text
    assert "Solved" not in text
    assert (tmp_path / "buses.csv").read_text(encoding="utf-8").startswith("bus,vm_pu,")
    assert all(row["verified"] == "false" for row in rows(tmp_path / "buses.csv"))


def test_another_case_is_not_written_as_solved(solved, case, tmp_path):
    for other in (case.scaled_load(1.01), "case14"):
        with pytest.raises(InputError, match="pass the case as solved"):
            write_results(solved, other, tmp_path)
    assert not list(tmp_path.iterdir())
