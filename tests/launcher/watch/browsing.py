"""The live page as a person uses it."""

import re

import pytest
from selenium.webdriver.common.by import By

from tests.waiting import wait_for

PARTS = ("header", "svg.network", ".legend", ".legend .scale", "#panel", "#reset", "aside .chart")


class Page:
    def __init__(self, browser, address):
        self.browser = browser
        browser.get(address)

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def text(self, name):
        return self.browser.find_element(By.ID, name).text

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((x) => x.textContent)"
        return [" ".join(text.split()) for text in self.run(script, selector)]

    def count(self, selector):
        return len(self.texts(selector))

    def box(self, selector):
        script = "const r = document.querySelector(arguments[0]).getBoundingClientRect();"
        return self.run(f"{script} return [r.x, r.y, r.width, r.height]", selector)

    def layout(self):
        return {part: self.box(part) for part in PARTS}

    def click(self, selector, across=0.5):
        """With a real pointer, at the place where the element is."""
        x, y, width, height = wait_for(
            lambda: self.count(selector) and (box := self.box(selector))[2] and box
        )
        at = {"x": x + across * width, "y": y + height / 2, "button": "left", "clickCount": 1}
        for kind in ("mousePressed", "mouseReleased"):
            self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": kind, **at})

    def choose(self, bus):
        self.click(f"g[data-bus='{bus}']")
        wait_for(lambda: re.match(rf"Bus {bus}\b", self.text("title")))

    def set_load(self, mw):
        field = self.browser.find_element(By.NAME, "mw")
        field.clear()
        field.send_keys(str(mw))
        self.click("#load button")

    def reset(self):
        self.click("#reset:enabled")

    def says(self, words):
        wait_for(lambda: words in self.text("sentence"))

    def solves_at(self, cost):
        def shown():
            before, _, after = self.text("headline").partition(", at ")
            found = float(after.split()[0].replace(",", "")) if before.startswith("solved") else 0
            return found == pytest.approx(cost, rel=1e-4)

        wait_for(shown)

    def scale(self):
        (text,) = self.texts(".legend .prices")
        return [float(x.replace(",", "")) for x in re.findall(r"-?\d[\d,.]*", text)]

    def is_cut_off(self, selector):
        script = "const x = document.querySelector(arguments[0]);"
        script += "return x.scrollWidth > x.clientWidth + 1 || x.scrollHeight > x.clientHeight + 1"
        return self.run(script, selector)
