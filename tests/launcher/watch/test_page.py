"""The live page, in a real browser and over plain HTTP."""

import dataclasses
import http.client
import json
import signal
from urllib.parse import urlsplit

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

import peeropf
from examples.demo_project import LIVE
from launcher.output.solved_case import matpower_text
from tests.bus_node.service import harness
from tests.launcher.watch.browsing import Page
from tests.paths import ROOT
from tests.waiting import wait_for

VALLEY = peeropf.load_case(ROOT / "examples/valley6.m")
MARKUP = "<img src=x onerror=document.title='run'>"


def cost_of(case, **options):
    return peeropf.solve(case, runtime="simulate", **options).cost


def test_a_person_changes_a_load_opens_a_line_kills_a_bus_and_resets(watching, browser, tmp_path):
    named = dataclasses.replace(VALLEY, bus_names=(*VALLEY.bus_names[:4], MARKUP, "Orchards"))
    blank = peeropf.Result(status="solved", max_mismatch_pu=0)
    (path := tmp_path / "valley.m").write_text(matpower_text(blank, named))
    process, address = watching("solve", path, "--watch", "--json")
    page, answer = Page(browser, address), peeropf.solve(VALLEY, runtime="simulate")
    page.solves_at(answer.cost)
    layout = page.layout()
    assert page.texts(".sign") == [f"{bus.price_p:.0f}" for bus in answer.buses]
    assert page.texts(".name")[:3] == ["Dam", "Ridge", "Town"]
    assert page.texts(".powers")[3] == f"▲{answer.generators[2].p_mw:.0f} ▼40"
    assert page.texts(".economic .figure.congested") == [f"{answer.branches[1].p_from_mw:.0f} full"]
    assert (page.count("path.arrow"), page.count("#reset:enabled")) == (7, 0)

    page.choose(5)
    assert page.text("title") == f"Bus 5: {MARKUP}"
    assert (page.count("img"), browser.title) == (0, "valley: solved")
    page.set_load("1e30")
    wait_for(lambda: "expected a finite number" in page.text("refusal"))
    page.set_load(40)
    lighter = VALLEY.with_load(5, mw=40)
    page.solves_at(cost_of(lighter))

    page.click("button[data-row='5']")
    page.solves_at(cost_of(lighter, faults=[{"kind": "trip", "row": 5}]))
    assert (page.count("path.open"), page.texts(".economic .figure.open")) == (1, ["open"])

    page.click("#power")
    page.says("is silent: the answer stands")
    assert (page.count("g.silent"), page.text("power")) == (1, "Bring it back")
    page.choose(3)
    page.click("button[data-row='5']")
    page.click("#load button")
    page.says("is silent, so the others wait")
    assert "waiting for bus 5" in page.text("headline")
    assert (page.layout(), page.text("refusal")) == (layout, "")
    page.choose(5)
    page.click("#power")
    page.solves_at(cost_of(lighter))

    page.click("button[data-row='5']")
    page.click("#power")
    wait_for(lambda: page.count("g.silent") and page.count("path.open"))
    page.reset()
    page.solves_at(answer.cost)
    wait_for(lambda: not page.count("g.silent, path.open, #reset:enabled"))
    assert page.browser.find_element(By.NAME, "mw").get_property("value") == "55"
    page.set_load(40)
    page.solves_at(cost_of(lighter))

    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate()[0])
    assert (process.returncode, result["status"]) == (0, "solved")
    assert result["cost"] == pytest.approx(cost_of(lighter), rel=1e-4)
    assert [event["kind"] for event in result["faults"]["events"]] == ["crash", "restart"] * 2
    wait_for(lambda: page.text("headline") == "no longer watched")


def test_the_page_shows_the_state_after_any_outage(watching, browser, tmp_path):
    (path := tmp_path / "outages.csv").write_text(f"outage,line\nmill,5\n{MARKUP},2\n")
    _, address = watching("solve", ROOT / "examples/valley6.m", "--outages", path, "--watch")
    page = Page(browser, address)
    answer = peeropf.solve(VALLEY, runtime="simulate", outages=str(path))
    page.solves_at(answer.cost)
    assert page.texts("option") == ["intact grid", "mill", f"{MARKUP} (constrains)"]
    assert (page.count("path.open, img"), page.texts(".economic .figure.congested")) == (0, [])

    Select(browser.find_element(By.ID, "state")).select_by_index(2)
    page.says("it constrains the dispatch; flow of branch 3 binds")
    assert (page.count("path.open, img"), page.count(".economic .figure.congested")) == (1, 1)
    assert page.texts(".sign")[2] == f"{answer.outages[1].buses[2].price_p:.0f}"
    page.choose(3)
    assert page.texts("#lines li")[0] == "Line 2, Dam: lostOpen"
    page.set_load(90)
    page.solves_at(cost_of(VALLEY.with_load(3, mw=90), outages=str(path)))
    assert (page.texts("option:checked")[0].startswith(MARKUP), page.count("path.open")) == (1, 1)


def test_without_its_token_the_page_is_empty_and_says_why(watching, browser):
    _, address = watching("solve", ROOT / "examples/valley6.m", "--watch")
    page = Page(browser, address.partition("#")[0])
    page.says("open the whole address")
    assert (page.count("g[data-bus]"), page.text("name")) == (0, "peeropf")
    Page(browser, address).solves_at(cost_of(VALLEY))


def test_the_day_plays_until_it_is_paused_and_any_period_can_be_chosen(watching, browser):
    case, profile = ROOT / "examples/battery.m", ROOT / "examples/evening.csv"
    _, address = watching("solve", case, "--profile", profile, "--horizon", "--watch")
    page, day = Page(browser, address), {"profile": profile, "horizon": True, "runtime": "simulate"}
    plan = peeropf.solve(case, **day)
    page.solves_at(plan.total_cost)
    wait_for(lambda: page.text("clock") not in ("", "00:00"))
    page.click("#play")
    wait_for(lambda: page.text("play") == "Play")

    page.click("#period", across=0.78)
    wait_for(lambda: page.text("clock") == "18:00")
    page.choose(3)
    (battery,) = plan.periods[18].storage
    assert f"Store 1 gives {battery.p_mw:.2f} MW" in page.text("facts")
    assert page.texts(".battery") == [f"{battery.energy_mwh:.0f} MWh ▲{battery.p_mw:.0f}"]
    assert page.texts("#stored-high") == ["120"]
    page.set_load(100)
    page.solves_at(peeropf.solve(peeropf.load_case(case).with_load(3, mw=100), **day).total_cost)
    assert page.text("clock") == "18:00"
    page.click("#play")
    wait_for(lambda: page.text("clock") != "18:00")


def test_the_demos_day_has_a_cheap_noon_and_a_battery_that_empties_in_the_evening():
    day = peeropf.solve(
        ROOT / LIVE.case, profile=ROOT / LIVE.profiles[0], horizon=True, runtime="simulate"
    )
    prices = [period.buses[6].price_p for period in day.periods]
    stored = [period.storage[0].energy_mwh for period in day.periods]
    assert day.solved
    assert prices[12] < prices[7] / 4 and prices[19] > 1.5 * prices[7]
    assert [stored[8], stored[15], stored[22]] == pytest.approx([0, 240, 0], abs=0.1)


def test_the_disagreement_fades_and_the_news_spreads(watching, browser, tmp_path):
    """The first and the last rounds are slow, so that no machine misses them."""
    rounds = peeropf.solve(VALLEY, runtime="simulate").rounds
    (faults := tmp_path / "slow.toml").write_text(
        '[[fault]]\nkind = "delay"\nms = 1000\nuntil_round = 6\n'
        f'[[fault]]\nkind = "delay"\nms = 600\nat_round = {rounds - 6}\n'
    )
    _, address = watching("solve", ROOT / "examples/valley6.m", "--watch", "--faults", faults)
    page = Page(browser, address)
    page.run(
        """window.seen = [];
        const all = (name, key) => [...document.querySelectorAll(name)].map(
            (each) => parseFloat(each.getAttribute(key)));
        setInterval(() => seen.push([all(".apart", "stroke-width"),
            all(".news", "stroke-dasharray"), sentence.textContent]), 50);"""
    )
    page.says("All neighbours agree")
    seen = page.run("return seen")
    widest = [max(rungs) for rungs, _, _ in seen if rungs]
    assert max(widest) > 30 and widest[-1] == 0
    spreading = [(rungs, rings) for rungs, rings, said in seen if "news is spreading" in said]
    assert all(max(rungs) < 5 for rungs, _ in spreading)
    assert len({min(rings) for _, rings in spreading}) > 1
    assert 0 < min(spreading[0][1]) < min(spreading[-1][1]) < 1
    assert page.count(".news[stroke-dasharray='1.0 1']") == 6


def test_all_data_and_changes_need_the_token_and_our_own_origin(watching, lay_out, serve):
    folders = lay_out(harness.configs_of(VALLEY, areas=2))
    buses = [serve(folder) for folder in folders.values()]
    process, address = watching("watch", next(iter(folders.values())).parent)
    place = urlsplit(address)
    before = [(folder / "bus.toml").read_bytes() for folder in folders.values()]

    def ask(method, path, body=None, **headers):
        connection = http.client.HTTPConnection(place.netloc, timeout=60)
        names = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path, body and json.dumps(body), names)
        with connection.getresponse() as reply:
            return reply.status, reply.read().decode()

    load, token = {"action": "load", "bus": 3, "mw": 100}, {"X_Token": place.fragment}
    assert ask("POST", "/change", load)[0] == 403
    assert ask("POST", "/change", load, X_Token="guess")[0] == 403
    assert ask("POST", "/change", load, Origin="http://elsewhere.example", **token)[0] == 403
    assert ask("POST", "/change", load, Host="elsewhere.example", **token)[0] == 403
    for path in ("/view", "/view?bus=3", f"/view?token={place.fragment}", "/any/other"):
        assert ask("GET", path)[0] == ask("GET", path, X_Token="guess")[0] == 403
    assert ask("GET", "/view", Host="elsewhere.example", **token)[0] == 403
    assert ask("GET", "/view", Origin="http://elsewhere.example", **token)[0] == 403
    assert ask("GET", "/../../pyproject.toml", **token)[0] == 404
    for bad, complaint in [
        (load | {"bus": 77}, "no bus 77"),
        (load | {"mw": 1e30}, "expected a finite number"),
        ({"action": "open", "row": 99}, "no line 99"),
        ({"action": "kill", "bus": 3}, "not ours"),
        ({"action": "dance"}, "dance"),
    ]:
        status, said = ask("POST", "/change", bad, **token)
        assert (status, complaint in said) == (400, True), said
    assert before == [(folder / "bus.toml").read_bytes() for folder in folders.values()]

    assert ask("POST", "/change", load, Origin=f"http://{place.netloc}", **token)[0] == 200
    view = json.loads(ask("GET", "/view?bus=3", **token)[1])
    assert place.fragment not in json.dumps(view) + ask("GET", "/")[1]
    assert not view["can_silence"]
    assert {"name", "status", "headline", "remarks", "network", "timeline", "bus"} <= view.keys()
    assert {"number", "title", "load", "facts", "lines", "alive", "ours", "status"} <= {
        *view["bus"]
    }
    again = ask("GET", f"/view?period=-7&has={view['drawing']}", **token)
    assert json.loads(again[1])["day"] is None
    assert view["network"].count('<circle class="area"') == 6

    process.kill()  # The buses never depend on it.
    results = wait_for(lambda: harness.solved_together(folders, after_epoch=0))
    assert harness.total_cost(results) == pytest.approx(
        cost_of(VALLEY.with_load(3, mw=100)), rel=1e-4
    )
    assert all(bus.poll() is None for bus in buses)
