"""A page in the machine's own Chromium."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_NAMES = "chromium", "chromium-browser", "google-chrome"


@contextmanager
def opened(path, width):
    """Yield a loaded page. It may ask for nothing but its own file, and raise no error."""
    if not (browser := next(filter(None, map(shutil.which, _NAMES)), None)):
        pytest.skip("no Chromium is on the PATH")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=browser) as running:
        page, trouble = running.new_page(viewport={"width": width, "height": 900}), []
        page.on("request", lambda request: trouble.append(request.url))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.goto(path.as_uri())
        yield page
    assert [each for each in trouble if not each.startswith("data:")] == [path.as_uri()]
