from contextlib import ExitStack

import httpx2
import pytest
from playwright.sync_api import expect, sync_playwright

from stream_lsh._engine import Engine
from stream_lsh._web import HttpOptions, HttpServer

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def db(tmp_path):
    return f"sqlite:///{tmp_path / 'store.db'}"


@pytest.fixture
def judge():
    """`judge(db, entries, **settings)` adds to the default index and returns the verdicts."""

    def add(db, entries, **settings):
        with Engine.open(db, "default", settings) as engine:
            return engine.judge(engine.prepare(entries))

    return add


@pytest.fixture
def serve():
    """`serve(db, ...)` starts a server on loopback and returns a client for it."""
    with ExitStack() as cleanup:

        def start(db, token=None, hosts=(), **worker):
            options = HttpOptions.parse("127.0.0.1:0", token, hosts)
            server = cleanup.enter_context(HttpServer(options, db=db, index="default", **worker))
            return cleanup.enter_context(httpx2.Client(base_url=server.url, timeout=60, trust_env=False))

        yield start


@pytest.fixture(scope="module")
def browser(require):
    expect.set_options(timeout=120_000)
    chromium = require("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """`visit(url, route)` opens a page. Script errors, breaches of its policy and calls elsewhere fail the test."""
    faults, pages = [], []

    def open_page(url, route="", **options):
        page = browser.new_page(timezone_id="UTC", locale="en-GB", **options)
        pages.append(page)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Failed to load resource" in message.text or faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(str(url)) or faults.append(request.url))
        page.goto(f"{url}#{route}" if route else str(url))
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
