import os
import shutil

import pytest

from tests.support.places import FLOOD
from yodo_cli.cli.app import run
from yodo_cli.views.page.canvas import Canvas

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")


@pytest.fixture(scope="session")
def flood(tmp_path_factory):
    """The sample network's report, with its page and its charts as SVG. Leave it as it is."""
    out = tmp_path_factory.mktemp("flood")
    query = ["--target", "RISK=high", "--given", "FLOOD=high"]
    assert run(["analyze", str(FLOOD), *query, "--out", str(out), "--quiet"]) == 0
    assert run(["report", str(out), "--charts", "svg", "--quiet"]) == 0
    return out


@pytest.fixture
def words_alone(monkeypatch):
    """Lay out every chart, but put its words and marks in the page without rendering them."""

    def render(canvas, memory=None):
        return f"<svg>{[text for _, text, _ in canvas._texts]}</svg>".encode()

    monkeypatch.setattr(Canvas, "render", render)


def _unavailable(reason):
    (pytest.fail if os.environ.get("YODO_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    """For one module at a time: Playwright runs an event loop, which other tests must not meet."""
    names = [os.environ["YODO_BROWSER"]] if os.environ.get("YODO_BROWSER") else BROWSERS
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        _unavailable("no browser found: install Chromium, or set YODO_BROWSER to its executable")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _unavailable("playwright is not installed: install the dev extra")
    with sync_playwright() as playwright:
        # No name resolves, so that the browser's own background traffic goes nowhere.
        arguments = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        launched = playwright.chromium.launch(executable_path=executable, args=arguments)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Open a report's page offline. Any console message, error or other request fails the test."""
    trouble, contexts = [], []

    def page_of(directory, **options):
        address = (directory / "report.html").as_uri()
        viewport = {"width": 1100, "height": 900}
        contexts.append(browser.new_context(viewport=viewport, offline=True, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(20_000)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda sent: sent.url == address or trouble.append(sent.url))
        page.goto(address)
        return page

    yield page_of
    for context in contexts:
        context.close()
    assert trouble == []
