"""Chromium, for the page and the report."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        options = ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        with playwright.chromium.launch(executable_path=program("chromium"), args=options) as chromium:
            expect.set_options(timeout=30_000)
            yield chromium


@pytest.fixture
def phone(browser):
    """A page that fails the test on any error, dialog or request to another place."""
    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        page = context.new_page()
        troubles = []

        def on_dialog(dialog):
            troubles.append(dialog.message)
            dialog.dismiss()

        def on_request(request):
            if not re.match("http://127.0.0.1|file:|data:|blob:", request.url):
                troubles.append(request.url)

        page.on("pageerror", troubles.append)
        page.on("dialog", on_dialog)
        page.on("request", on_request)
        yield page
        assert troubles == []
        assert page.evaluate("document.documentElement.scrollWidth") == 390
