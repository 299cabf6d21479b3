"""A picture of the live page: `python docs/images/live.py OUT.png BUS ROW PERIOD CASE [FLAGS]`.

It waits for the answer, opens the line ROW at BUS, and shows the buses on their way to the next
answer. It needs chromedriver.
"""

import re
import shutil
import subprocess
import sys
import time

from selenium import webdriver
from selenium.webdriver.common.by import By

out, bus, row, period, *case = sys.argv[1:]
options = webdriver.ChromeOptions()
for flag in ("headless", "no-sandbox", "disable-background-networking"):
    options.add_argument(f"--{flag}")
options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
service = webdriver.ChromeService(shutil.which("chromedriver"))
command = [sys.executable, "-m", "launcher.cli", "solve", *case, "--watch"]
screen = {"width": 1920, "height": 1080, "deviceScaleFactor": 1, "mobile": False}

with (
    webdriver.Chrome(options, service) as browser,
    subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as run,
):

    def await_headline(pattern):
        deadline = time.monotonic() + 180
        while not re.match(pattern, browser.find_element(By.ID, "headline").text):
            assert time.monotonic() < deadline, pattern
            time.sleep(0.1)

    try:
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get(re.search(r"http://\S+", run.stderr.readline())[0])
        await_headline("solved")
        browser.execute_script("period.value = arguments[0]; period.oninput()", period)
        browser.find_element(By.CSS_SELECTOR, f"g[data-bus='{bus}']").click()
        time.sleep(4)
        browser.find_element(By.CSS_SELECTOR, f"button[data-row='{row}']").click()
        await_headline(r"running after [4-9]\d rounds")
        browser.save_screenshot(out)
    finally:
        run.terminate()
