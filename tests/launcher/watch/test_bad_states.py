"""An infeasible grid, a dark bus and a stall, in a real browser, with the demo's switch."""

import sys
import threading
import time

import msgspec
import pytest

import peeropf
from bus_node.testbed.faults import FAULTS, Orders
from launcher.observe import Observer
from launcher.watch.demo import muting
from launcher.watch.page import GAP_SECONDS, WIDTH, LivePage
from launcher.watch.server import page_served
from tests.bus_node.service import harness
from tests.launcher.watch.browsing import Page
from tests.paths import ROOT
from tests.waiting import wait_for

VALLEY = peeropf.load_case(ROOT / "examples/valley6.m")
SERVE_ALL = """import pathlib, sys
from bus_node.service.serve import serve
from bus_node.testbed.injector import transport_under_orders
serve([*map(pathlib.Path, sys.argv[1:])], make=transport_under_orders)"""


@pytest.fixture
def page(lay_out, serve, browser):
    folders = lay_out(configs := harness.configs_of(VALLEY))
    for folder in folders.values():
        (folder / FAULTS).write_bytes(msgspec.json.encode(Orders()))
    *others, last = folders.values()
    serve(last, (sys.executable, "-c", SERVE_ALL, *others))
    live = LivePage("valley", Observer(folders.values), muting(configs, last.parent, Orders()))
    over = threading.Event()

    def refresh():
        while not over.wait(0.1):
            live.refresh()

    (thread := threading.Thread(target=refresh)).start()
    try:
        with page_served(live, 0) as address:
            yield Page(browser, address)
    finally:
        over.set()
        thread.join()


def test_each_gets_one_sentence_and_a_sane_legend_and_nothing_jumps(page):
    """One test, since each state must also lead back to the answer."""
    cost = peeropf.solve(VALLEY, runtime="simulate").cost
    page.resize(1920, 1080)
    page.solves_at(cost)
    layout, scale = page.layout(), page.scale()

    def shows(sentence, marked):
        page.says(sentence)
        wait_for(lambda: page.count(marked))
        said = page.text("sentence")
        assert said.count(". ") == 0 and len(said.split()) <= 20
        assert not any(map(page.is_cut_off, ("#sentence", "h1", ".legend", "html")))
        assert page.layout() == layout
        assert 0 < min(page.scale()) < max(page.scale()) < 2 * max(scale)

    def leads_back():
        page.reset()
        page.solves_at(cost)
        assert page.scale() == scale

    page.choose(5)
    page.set_load(230)
    shows("the grid's limits seem too tight, most of all at Mill.", "g.strained[data-bus='5']")
    assert (sorted(page.texts(".sign")), page.count("path.arrow")) == ([""] * 5 + ["!"], 0)
    assert "Price" not in page.text("facts")
    page.click("#more summary")
    assert "the buses gave up" in page.text("remarks")
    assert page.layout() == layout
    page.click("#more summary")
    page.set_load(900)
    shows("the load is more than all generators can give.", "g.strained")
    leads_back()

    page.choose(6)
    for button in ("#lines li:first-child button", "#lines li:last-child button"):
        page.click(button)
    shows("Orchards is dark", "g.dark[data-bus='6']")
    wait_for(lambda: page.text("headline") == "5 of 6 buses solved")
    signs = page.texts(".sign")
    assert signs[5] == "off" and all(float(sign) > 0 for sign in signs[:5])
    assert "no generator is connected" in page.texts("#remarks")[0]
    leads_back()

    page.choose(4)
    page.click("#power")
    shows("Harbour is silent: the answer stands", "g.silent[data-bus='4']")
    page.choose(3)
    page.set_load(100)
    shows("Harbour is silent, so the others wait", "g.silent[data-bus='4']")
    wait_for(lambda: "waiting for bus 4" in page.text("headline"))
    time.sleep(GAP_SECONDS)
    drawn = page.run("return document.getElementById('timeline').getAttribute('d')").split()
    last = float(drawn[-1][1:].partition(",")[0])
    assert last < WIDTH * (1 - GAP_SECONDS / 60), "nothing is plotted while no round is made"
    page.choose(4)
    page.click("#power")
    page.solves_at(peeropf.solve(VALLEY.with_load(3, mw=100), runtime="simulate").cost)
    leads_back()

    fetched = page.run("return performance.getEntriesByType('resource').map((x) => x.name)")
    assert {name.split("/")[2].partition(":")[0] for name in fetched} == {"127.0.0.1"}
    for (width, height), least in {(1920, 1080): 19, (1366, 650): 12, (1024, 768): 10}.items():
        page.resize(width, height)
        assert not any(map(page.is_cut_off, ("html", "#sentence", ".legend", "#panel"))), width
        x, y, wide, high = page.box("aside")
        assert x + wide > 0.98 * width and y + high > 0.98 * height
        assert min(page.box(text)[3] for text in (".name", ".figure", "#facts li")) >= least
