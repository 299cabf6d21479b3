import shutil

import pytest


@pytest.fixture
def browser(tmp_path, monkeypatch):
    from selenium import webdriver

    if not (driver := shutil.which("chromedriver")):
        pytest.fail("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    flags = (
        "headless no-sandbox disable-background-networking no-proxy-server window-size=1920,1080"
    )
    for flag in (*flags.split(), f"user-data-dir={tmp_path / 'browser'}"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "localhost,127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
