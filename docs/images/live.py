"""A picture of the live page: `python docs/images/live.py OUT.png BUS ROW CASE [FLAGS]`.

It waits for the answer, opens the line ROW at BUS, and waits again. It needs chromedriver.
"""

import re
import shutil
import subprocess
import sys
import time

from selenium import webdriver
from selenium.webdriver.common.by import By

out, bus, row, *case = sys.argv[1:]
options = webdriver.ChromeOptions()
for flag in ("headless", "no-sandbox", "disable-background-networking", "window-size=1300,860"):
    options.add_argument(f"--{flag}")
options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
service = webdriver.ChromeService(shutil.which("chromedriver"))
command = [sys.executable, "-m", "launcher.cli", "solve", *case, "--watch"]

with (
    webdriver.Chrome(options, service) as browser,
    subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as run,
):

    def await_the_answer():
        time.sleep(2)
        for _ in range(240):
            if browser.find_element(By.ID, "headline").text.startswith("solved"):
                return
            time.sleep(0.5)

    try:
        browser.get(re.search(r"http://\S+", run.stderr.readline())[0])
        await_the_answer()
        browser.find_element(By.CSS_SELECTOR, f"g[data-bus='{bus}']").click()
        time.sleep(4)
        browser.find_element(By.CSS_SELECTOR, f"button[data-row='{row}']").click()
        await_the_answer()
        time.sleep(1)
        browser.set_window_size(
            1300, browser.execute_script("return document.body.scrollHeight") + 150
        )
        browser.save_screenshot(out)
    finally:
        run.terminate()
