"""How a profile meets the tables of a case."""

import dataclasses

import pandas as pd
import pytest

import peeropf
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.launcher.cases.sample import edited

DC_LINE = "mpc.dcline = [10 300 1 0 0 0 0 1 1 -20 40 -1 2 -3 4 1 0.05];"
SWITCHES = {"generator:2": "gen(2, 8)", "line:3": "branch(3, 11)", "line:4": "dcline(1, 3)"}


def running(grid):
    return set(grid.generators_by_row()), {line.row for line in grid.lines}


@pytest.mark.parametrize("status", [-1, 0, 1, 2])
@pytest.mark.parametrize("column", SWITCHES)
def test_a_switch_overrules_any_status_and_an_empty_cell_keeps_it(column, status, tmp_path):
    def case(status):
        return edited(f"{DC_LINE} mpc.{SWITCHES[column]} = {status};")

    (path := tmp_path / "day.csv").write_text(f"period,{column}\na,\nb,1\nc,0\n")
    periods = grid_for(case(status), Options(horizon=True), path).periods
    due = (grid_for(case(each), Options()) for each in (status, 1, 0))
    assert list(map(running, periods)) == list(map(running, due))


@pytest.mark.parametrize("table", ["bus", "gen", "branch", "dcline"])
@pytest.mark.parametrize("cells", [[1, 2], [[1]] * 3, {}], ids=str)
def test_a_malformed_table_is_refused_under_a_profile_too(table, cells):
    day = pd.DataFrame({key: [1] for key in ("load_mw:7", *SWITCHES)})
    with pytest.raises(peeropf.InputError, match=f"{table} must be a table of"):
        case = dataclasses.replace(edited(DC_LINE), **{table: cells})
        grid_for(case, Options(horizon=True), day)
