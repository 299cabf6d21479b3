"""The report's maps, and the outages on its time axes."""

import pytest
from matplotlib.figure import Figure

import peeropf
from launcher.output import report
from launcher.output.report import charts
from launcher.output.report.charts import periods_out
from tests.launcher.watch.browsing import Page
from tests.paths import ROOT

CRASH = {"kind": "crash", "bus": 4, "seconds": 1}
DAY = "period,load_scale,line:3\nnight,0.6,\nnoon,1,0\nevening,1.1,1\nblackout,9,\n"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    (profile := tmp_path_factory.mktemp("maps") / "day.csv").write_text(DAY)
    first = peeropf.solve("case9", runtime="simulate", profile=profile).periods[0]
    faults = [CRASH | {"at_round": first.rounds + 10}]
    return peeropf.solve("case9", runtime="simulate", profile=profile, faults=faults)


@pytest.mark.slow
def test_a_click_shows_the_map_of_any_period(day, browser, tmp_path):
    peeropf.write_results(day, "case9", tmp_path / "out")
    page = Page(browser, (tmp_path / "out/report.html").as_uri())
    shown = "input:checked + label + div"
    for index, period in enumerate(day.periods, start=1):
        label = browser.find_element("css selector", f"label[for=period-{index}]")
        label.click()
        assert (label.text, page.box(f"{shown} svg")[2]) == (period.period, 1000)
        assert page.count(f"{shown} path.open") == len(period.open_lines)
        due = [round(bus.price_p) for bus in period.buses] if period.solved else []
        assert [round(float(x)) for x in page.texts(f"{shown} .sign") if x] == due
    assert "Not solved: the load is" in page.texts(shown)[0]
    assert page.texts("#period-1 + label + div .powers")[4] == "▼54"
    assert len({text.replace("≥ ", "") for text in page.texts(".legend .prices")}) == 1
    assert {"bus 4 crashed", "line 3 open"} <= set(page.texts("figure text"))


def test_outages_are_put_in_their_periods(day):
    assert periods_out(day.periods) == {"bus 4 crashed": [1], "line 3 open": [1]}


def test_a_long_profile_is_thinned_out_and_says_so(day, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_WITH_TIPS", 9)
    monkeypatch.setattr(report, "PERIODS_A_DAY", 2)
    peeropf.write_results(day, "case9", tmp_path / "out")
    assert "These are 2 of the 4 periods" in (tmp_path / "out/report.html").read_text()


def test_a_dark_bus_has_no_price_and_is_not_on_the_scale(tmp_path):
    case = ROOT / "examples/coast16.m"
    result = peeropf.solve(case, runtime="simulate", faults=[{"kind": "trip", "row": 20}])
    assert "the load is 5 MW, but no generator is connected" in result.reason
    peeropf.write_results(result, case, tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert '<g data-bus="16" class="dark"' in text
    assert f"Price per MWh: <span>{min(bus.price_p for bus in result.buses[:15]):.2f}" in text


@pytest.mark.parametrize("seconds", [None, 2, 25])
def test_a_long_wait_leaves_room_for_the_rounds(seconds, monkeypatch):
    crash = {"kind": "crash", "bus": 4, "at_round": 50} | ({"seconds": seconds} if seconds else {})
    result = peeropf.solve("case9", runtime="simulate", faults=[crash])
    monkeypatch.setattr(charts, "inline_svg", lambda figure: figure)
    figure: Figure = charts.convergence(result, None, 1e-4)
    axes = figure.axes[1]
    points = [(result.history_seconds[round], 1) for round in (0, 47)]
    first, last = (axes.transScale + axes.transLimits).transform(points)[:, 0]
    assert last - first > 0.15
    assert any("bus 4 crashed" in text.get_text() for text in axes.texts)
