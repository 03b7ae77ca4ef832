"""The dashboard in real Chromium."""

import os
import shutil
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

needs_chromium = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("REQUIRE_BROWSER"),
    reason="THE BROWSER TESTS DID NOT RUN: install Chromium, and put `chromium` on the PATH.",
)


class Visitor:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.problems = []
        page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("request", lambda request: request.url.startswith(self.url) or self.problems.append(request.url))

    def check(self):
        """The page has loaded, fits a tablet, and has no serious accessibility finding."""
        self.page.wait_for_load_state()
        violations = Axe().run(self.page).response["violations"]
        assert [(v["id"], v["nodes"][0]["html"]) for v in violations if v["impact"] in ("serious", "critical")] == []
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert self.page.evaluate("[...document.images].every(i => i.naturalWidth || i.loading == 'lazy')")

    def fill(self, **values):
        for label, value in values.items():
            self.page.get_by_label(label.replace("_", " "), exact=True).fill(value)

    def press(self, name, role="button"):
        with self.page.expect_navigation():
            self.page.get_by_role(role, name=name, exact=True).click()

    def sees(self, heading):
        expect(self.page.get_by_role("heading", name=heading).first).to_be_visible(timeout=60_000)
        self.check()

    def log_in(self, username, password):
        self.page.goto(self.url)
        self.sees("Log in")
        self.page.get_by_label("User name").focus()
        with self.page.expect_navigation():
            self.page.keyboard.type(f"{username}")
            self.page.keyboard.press("Tab")
            self.page.keyboard.type(f"{password}\n")
        self.sees("Trials")


@contextmanager
def visiting(url):
    assert CHROMIUM, "Chromium is not on the PATH."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*OFFLINE, "--disable-gpu"])
        visitor = Visitor(browser.new_page(viewport={"width": 768, "height": 1024}), url)
        yield visitor
        browser.close()
