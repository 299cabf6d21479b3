import os
import re
import shutil
import subprocess

import pytest
from selenium import webdriver

from tests.commands import PEEROPF
from tests.paths import ROOT


@pytest.fixture
def watching():
    """Starts a command that serves the page. Gives its process and the address that it prints."""
    processes = []

    def watching(*arguments):
        command = [*PEEROPF, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(process := subprocess.Popen(command, cwd=ROOT, text=True, **pipes))
        said = process.stderr.readline()
        assert "Open http://127.0.0.1:" in said, said
        return process, re.search(r"http://\S+", said)[0]

    yield watching
    for process in processes:
        process.terminate()
        process.communicate()


@pytest.fixture
def browser(tmp_path, monkeypatch):
    if not (driver := shutil.which("chromedriver")):
        required = os.environ.get("PEEROPF_REQUIRE_BROWSER") == "1"
        (pytest.fail if required else pytest.skip)("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    flags = "headless no-sandbox disable-background-networking no-proxy-server window-size=1400,900"
    for flag in (*flags.split(), f"user-data-dir={tmp_path / 'browser'}"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "localhost,127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
