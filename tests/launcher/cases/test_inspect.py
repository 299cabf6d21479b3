"""`peeropf inspect`, run as a user runs it."""

import json
import os
import subprocess

from tests.commands import PEEROPF
from tests.launcher.cases.sample import NEXT_LINE, TEXT


def inspect(text, *flags, **environment):
    """The case arrives through a pipe."""
    command = [*PEEROPF, "inspect", "/dev/stdin", *flags]
    return subprocess.run(
        command, input=text, capture_output=True, encoding="utf-8", env=os.environ | environment
    )


def test_json_counts_all_rows_and_needs_no_costs():
    run = inspect(TEXT + "mpc.bus(2, BUS_TYPE) = NONE; mpc.gencost = [];", "--json")
    assert (run.returncode, run.stderr) == (0, "")
    found = json.loads(run.stdout)
    expected = {"format": 1, "bus_rows": 3, "branch_rows": 3, "gen_rows": 2, "has_costs": False}
    expected |= {"load_mw": 110, "load_mvar": 25, "sum_abs_x_pu": 0.38, "diameter": 1}
    expected |= {"buses_in_service": 2, "branches_in_service": 1, "capacity_mw": 200}
    assert {key: found[key] for key in expected} == expected
    assert "--objective losses" in found["warnings"][-1]


def test_a_faulty_case_shows_what_it_can_and_every_fault():
    run = inspect(TEXT + "mpc.bus(2, PD) = NaN; mpc.gen(1, PMIN) = 999;", "--json")
    found = json.loads(run.stdout)
    assert (run.returncode, found["load_mw"], found["load_mvar"]) == (2, None, 25)
    assert (len(found["islands"]), len(found["errors"])) == (1, 2)
    assert run.stderr.splitlines() == [f"error: {error}" for error in found["errors"]]


def test_a_name_is_neither_markup_nor_a_terminal_command():
    run = inspect(TEXT.replace("Mill", "[/red]\x1b[2J母"), PYTHONIOENCODING="ascii")
    assert run.returncode == 0
    assert "3 buses, diameter 1, reference bus 10 ([/red]?[2J?)" in run.stdout


def test_an_unreadable_file_gets_one_line():
    run = inspect(TEXT + "while 1", "--json")
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert run.stderr.startswith(f"error: /dev/stdin, line {NEXT_LINE}: `while`")
