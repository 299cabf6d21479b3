"""What people read of a day of small powers, with dates, a tariff and a store."""

import csv
from datetime import datetime, timedelta
from itertools import pairwise

import pytest

import peeropf
from bus_node.text import amount
from launcher.cases.interpret import interpret
from launcher.output import time_axis, wording
from launcher.output.report import charts
from launcher.output.tables import KILO, in_words, units_of
from launcher.run.result import Result
from tests.launcher.watch.browsing import Page

SHOWN = "input:checked + label + div"
NOON = datetime.fromisoformat("2016-02-22 12:00+01:00")


def named(names, hours=None):
    return [Result(status="solved", period=str(name), hours=hours) for name in names]


@pytest.fixture(scope="module")
def hamlet(tmp_path_factory):
    """It exports 8 kW for 8 half hours, and then needs 4 kW for 16, when power is dearer."""
    bus = [
        [n, kind, load, 0, 0, 0, 1, 1, 0, 0.4, 1, 1.05, 0.95]
        for n, kind, load in ((1, 3, 0), (2, 1, 0.004))
    ]
    fields = {
        "version": "2",
        "baseMVA": 0.1,
        "bus": bus,
        "gen": [
            [1, 0, 0, 0.1, -0.1, 1, 0.1, 1, 0.1, -0.1],
            [2, 0, 0, 0, 0, 1, 0.1, 1, 0.012, 0],
        ],
        "branch": [[1, 2, 0.02, 0.02, 0, 0.02, 0, 0, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 2, 300, 0], [2, 0, 0, 2, 0, 0]],
    }
    case = peeropf.load_case(fields).with_storage(2, mw=0.003, mwh=0.006)
    folder = tmp_path_factory.mktemp("hamlet")
    rows = (
        f"{NOON + timedelta(minutes=30 * t)},{0.012 * (t < 8)},{100 if t < 8 else 300}\n"
        for t in range(24)
    )
    (folder / "day.csv").write_text("period,p_max_mw:2,price_per_mwh:1\n" + "".join(rows))
    result = peeropf.solve(case, profile=folder / "day.csv", horizon=True, runtime="simulate")
    assert result.solved, result.reason
    peeropf.write_results(result, case, folder / "out")
    return result, case, folder / "out"


def test_dated_periods_get_round_times_and_each_date_once():
    day = named((NOON + timedelta(minutes=15 * t) for t in range(1, 97)), hours=0.25)
    places, texts = zip(*time_axis.ticks(day).values(), strict=True)
    assert places == tuple(1.75 + 2 * n for n in range(12))
    assert texts[:2] == ("14:00\n2016-02-22", "16:00")
    assert [text for text in texts[1:] if "\n" in text] == ["00:00\n2016-02-23"]


@pytest.mark.parametrize(
    "names",
    [
        [NOON + timedelta(hours=t) for t in range(24 * 30)],
        [f"{NOON + timedelta(minutes=7 * t + 1):%d.%m.%Y %H:%M}" for t in range(96)],
        [f"a period with a long name, {t}" for t in range(96)],
    ],
    ids=["a month", "odd minutes", "words"],
)
def test_labels_leave_each_other_room(names):
    places, texts = zip(*time_axis.ticks(named(names)).values(), strict=True)
    assert len(places) >= 4
    for line in (0, 1):
        own = [(x, text.split("\n")[line:]) for x, text in zip(places, texts, strict=True)]
        for (here, words), (there, _) in pairwise(each for each in own if each[1]):
            assert 100 * (there - here) / len(names) > len(words[0])


def test_a_longer_period_is_wider():
    assert time_axis.edges(named("a", 6.0) + named("bc", 0.5)) == [0, 6, 6.5, 7]


def test_a_row_has_its_users_name():
    rows = [{"row": 7, "element": "sgen", "index": 5}, {"row": 8, "element": "", "index": None}]
    assert in_words(rows, KILO)[1] == [("sgen 5",), ("8",)]


def test_small_amounts_are_in_kilowatts():
    assert [amount(x) for x in (0.0004, -0.25, 80)] == ["0.400 kW", "-250.000 kW", "80.000 MW"]
    assert amount(0.0004, "VAr", size=80) == "0.000 MVAr"


def test_a_reason_is_in_kilowatts(hamlet):
    result = peeropf.solve(hamlet[1].scaled_load(50), runtime="simulate")
    assert "the load is 200 kW, but generation can reach only 112 kW" in result.reason


def test_the_facts_tell_the_exchange_the_saving_and_the_bills(hamlet):
    result, case, out = hamlet
    facts = wording.facts(result, interpret(case))
    bought, sold = (float(x) for x in facts["Exchange"].split() if "." in x)
    assert (bought, sold) == pytest.approx((32 - 6, 32 - 6), rel=0.01)
    assert "kWh imported" in facts["Exchange"]
    assert facts["Storage"].startswith("1 store saves 1.2")  # 6 kWh, at 300 in place of 100.
    assert facts["Bills"].endswith(f"leaves {result.surplus:.2f} over")
    bills = list(csv.DictReader((out / "settlement.csv").read_text().splitlines()))
    assert float(bills[1]["payment"]) == pytest.approx(0.026 * (300 - 100), rel=0.02)
    page = (out / "report.html").read_text()
    assert all(words in page for words in ("Bills (2)", "Taken kWh", ">full<", "the least allowed"))


def test_import_lies_above_zero_and_export_below(hamlet, monkeypatch):
    monkeypatch.setattr(charts, "inline_svg", lambda figure: figure)
    axes = charts.over_time(hamlet[0].periods, units_of(hamlet[0]), {}).axes[0]
    drawn = {x.get_label(): x.get_paths()[0].vertices for x in axes.collections}
    assert {x for x, y in drawn["export"] if y < -1} == {0.5 * t for t in range(9)}
    assert min(x for x, y in drawn["import"] if y > 0.5) == 4
    assert "generator 2 (bus 2)" in drawn


@pytest.mark.slow
def test_a_period_is_chosen_in_one_row_and_the_map_shows_voltages(hamlet, browser):
    result, _, out = hamlet
    page = Page(browser, (out / "report.html").as_uri())
    assert len({page.box(f"label[for=period-{t}]")[1] for t in range(1, 25)}) == 1
    browser.find_element("css selector", "label[for=period-3]").click()
    assert page.texts(f"{SHOWN} h3") == ["2016-02-22 13:00"]

    def seen():
        return [x.text for x in browser.find_elements("css selector", f"{SHOWN} text")]

    period = result.periods[2]
    physical = {f"{period.buses[1].vm_pu:.3f}", f"{period.branches[0].loading:.0%}"}
    browser.find_element("css selector", ".layers input").click()
    assert "100" in seen()
    assert physical.isdisjoint(seen())
    browser.find_element("id", "physical").click()
    assert physical <= set(seen())
    assert "100" not in seen()
