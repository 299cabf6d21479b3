"""The live page, in a real browser and over plain HTTP."""

import dataclasses
import http.client
import json
import signal
import time
from urllib.parse import urlsplit

import pytest
from selenium.webdriver.common.by import By

import peeropf
from launcher.output.solved_case import matpower_text
from launcher.watch.timeline import GAP_SECONDS
from tests.bus_node.service import harness
from tests.paths import ROOT
from tests.waiting import wait_for

VALLEY = peeropf.load_case(ROOT / "examples/valley6.m")
MARKUP = "<img src=x onerror=document.title='run'>"


def cost_of(case, **options):
    return peeropf.solve(case, runtime="simulate", **options).cost


class Page:
    def __init__(self, browser, address):
        self.browser = browser
        browser.get(address)

    def text(self, name):
        return self.browser.find_element(By.ID, name).text

    def count(self, selector):
        return self.browser.execute_script(
            "return document.querySelectorAll(arguments[0]).length", selector
        )

    def click(self, selector):
        """With a real pointer, at the place where the element is, since the drawing is replaced."""
        script = "const r = document.querySelector(arguments[0]).getBoundingClientRect();"
        script += "return [r.x + r.width / 2, r.y + r.height / 2]"
        wait_for(lambda: self.count(selector))
        x, y = self.browser.execute_script(script, selector)
        for kind in ("mousePressed", "mouseReleased"):
            event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}
            self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def solves_at(self, cost):
        def shown():
            before, _, after = self.text("headline").partition(", at ")
            found = float(after.split()[0].replace(",", "")) if before.startswith("solved") else 0
            return found == pytest.approx(cost, rel=1e-4)

        wait_for(shown, 60)


def test_a_person_changes_a_load_opens_a_line_and_kills_a_bus(watching, browser, tmp_path):
    named = dataclasses.replace(VALLEY, bus_names=(*VALLEY.bus_names[:4], MARKUP, "Orchards"))
    blank = peeropf.Result(status="solved", max_mismatch_pu=0)
    (path := tmp_path / "valley.m").write_text(matpower_text(blank, named))
    process, address = watching("solve", path, "--watch", "--json")
    page = Page(browser, address)
    page.solves_at(cost_of(VALLEY))
    assert (page.count("g[data-bus]"), page.count("path.congested")) == (6, 1)
    assert page.count("path.arrow") >= 5

    page.click("g[data-bus='5']")
    wait_for(lambda: page.text("title") == f"Bus 5: {MARKUP}")
    assert (page.count("img"), browser.title) == (0, "valley: solved")
    field = browser.find_element(By.NAME, "mw")
    field.clear()
    field.send_keys("40\n")
    lighter = VALLEY.with_load(5, mw=40)
    page.solves_at(cost_of(lighter))

    page.click("button[data-row='5']")
    opened = cost_of(lighter, faults=[{"kind": "trip", "row": 5}])
    page.solves_at(opened)
    assert page.count("path.open") == 1

    page.click("#power")
    wait_for(lambda: page.count("g.silent") == 1 and page.text("power") == "Restart")
    page.click("g[data-bus='3']")
    wait_for(lambda: page.text("title") == "Bus 3: Town")
    page.click("button[data-row='5']")
    page.click("#load button")
    wait_for(lambda: "waiting for bus 5" in page.text("headline"))
    time.sleep(GAP_SECONDS)
    page.click("g[data-bus='5']")
    wait_for(lambda: page.text("power") == "Restart")
    page.click("#power")
    page.solves_at(cost_of(lighter))
    steps = browser.find_element(By.ID, "timeline").get_attribute("d").split()
    assert len(steps) > 100
    assert sum(step.startswith("M") for step in steps) > 1, "the stall has left a gap"

    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate()[0])
    assert (process.returncode, result["status"]) == (0, "solved")
    assert result["cost"] == pytest.approx(cost_of(lighter), rel=1e-4)
    assert [event["kind"] for event in result["faults"]["events"]] == ["crash", "restart"]
    wait_for(lambda: page.text("headline") == "no longer watched")


def test_the_page_shows_the_present_period_of_a_horizon(watching, browser):
    case, profile = ROOT / "examples/battery.m", ROOT / "examples/evening.csv"
    _, address = watching("solve", case, "--profile", profile, "--horizon", "--watch")
    page, day = Page(browser, address), {"profile": profile, "horizon": True, "runtime": "simulate"}
    page.solves_at(peeropf.solve(case, **day).total_cost)
    page.click("g[data-bus='3']")
    wait_for(lambda: "battery 1: -14.28 MW" in browser.find_element(By.TAG_NAME, "body").text)
    field = browser.find_element(By.NAME, "mw")
    field.clear()
    field.send_keys("100\n")
    page.solves_at(peeropf.solve(peeropf.load_case(case).with_load(3, mw=100), **day).total_cost)


def test_a_change_needs_the_token_and_our_own_origin(watching, lay_out, serve):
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
    assert ask("GET", "/view", Host="elsewhere.example")[0] == 403
    assert ask("GET", "/../../pyproject.toml")[0] == 404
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
    view = json.loads(ask("GET", "/view?bus=3")[1])
    assert place.fragment not in json.dumps(view) + ask("GET", "/")[1]
    assert view["network"].count('<circle class="area"') == 6

    process.kill()  # The buses never depend on it.
    results = wait_for(lambda: harness.solved_together(folders, after_epoch=0))
    assert harness.total_cost(results) == pytest.approx(
        cost_of(VALLEY.with_load(3, mw=100)), rel=1e-4
    )
    assert all(bus.poll() is None for bus in buses)
