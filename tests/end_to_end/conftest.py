import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.end_to_end.server import Server

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
    assert "Traceback" not in running.log.read_text()
    assert " ERROR " not in running.log.read_text()


@pytest.fixture(scope="package")
def tokens(server):
    tiers = {"contributor": "member", "member": "member", "verified": "verified"}
    more = {"contributor": ("--affiliation", "North University", "--email", "c@example.org")}
    return {n: server.add_user(n, "--tier", tier, *more.get(n, ())) for n, tier in tiers.items()}


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, server):
    errors, contexts = [], []

    def open_page(name=None, at=server):
        contexts.append(
            browser.new_context(base_url=at.url, viewport={"width": 1100, "height": 700})
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda note: note.type == "error" and errors.append(note.text))
        page.goto("/")
        if name:
            password = at.json(None, "password", name, "--data-dir", at.data_dir)["password"]
            page.get_by_role("link", name="Sign in").click()
            page.get_by_label("Username").fill(name)
            page.get_by_label("Password").fill(password)
            page.get_by_role("button", name="Sign in").click()
        return page

    yield open_page
    for context in contexts:
        context.close()
    # A browser logs the status of a page that says no, and of a request that a test broke.
    expected = ("status of 400", "status of 403", "status of 404", "ERR_CONNECTION_RESET")
    assert [error for error in errors if not any(each in error for each in expected)] == []
