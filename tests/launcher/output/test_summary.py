"""The summary on the terminal."""

import pytest

from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.output.terminal import print_summary
from launcher.solve import solve
from tests.launcher.output.samples import SHAPES, unsolved


def test_it_tells_the_run_and_names_stay_text(solved, case, capsys):
    print_summary(solved, interpret(case))
    text = capsys.readouterr().out
    for words in (
        "awkward: Solved",
        f"{solved.cost:,.2f} per hour",
        f"{solved.rounds:,} rounds",
        f"{solved.generators[0].p_mw:.2f}",
        f"{solved.buses[8].price_p:.2f}",
        "AC check  passed",
        "flow of branch 8",
        "bus 5 crashed in round 30",
        "[bold]$x^$ {{ 7*7 }}",
    ):
        assert words in text
    assert text.replace("\n", "").isprintable()


@pytest.mark.parametrize("shape", SHAPES)
def test_an_unsolved_run_says_so_and_why(solved, case, shape, capsys):
    print_summary(unsolved(solved, shape), interpret(case))
    text = capsys.readouterr().out
    assert "Not solved" in text
    assert "the <why>" in text
    assert "None" not in text
    assert ("NOT a solution" in text) == (shape != "empty")


def test_a_large_case_fits_a_screen(capsys):
    case = load_case("case300")
    result = solve(case, runtime="simulate", rounds=2)
    print_summary(result, interpret(case))
    text = capsys.readouterr().out
    assert len(text.splitlines()) < 45
    assert f"{max(bus.price_p for bus in result.buses):,.2f}" in text
    assert "of 69 generators" in text
