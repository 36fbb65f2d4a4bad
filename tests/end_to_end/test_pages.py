"""Each role's job in a real browser. Set EARSHARE_SCREENSHOTS to a folder to keep pictures."""

import os
import shutil
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from analytics.simulated_study import SimulatedStudy, write_study

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path and not os.environ.get("CI"):
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, server):
    errors, contexts = [], []

    def open_page(name=None):
        contexts.append(
            browser.new_context(base_url=server.url, viewport={"width": 1100, "height": 700})
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda note: note.type == "error" and errors.append(note.text))
        page.goto("/")
        if name:
            password = server.json(None, "password", name, "--data-dir", server.data_dir)[
                "password"
            ]
            page.get_by_role("link", name="Sign in").click()
            look(page, "sign-in")
            page.get_by_label("Username").fill(name)
            page.get_by_label("Password").fill(password)
            page.get_by_role("button", name="Sign in").click()
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert [e for e in errors if "status of 400" not in e and "status of 403" not in e] == []


def look(page, name):
    """The page fits a phone without scrolling sideways."""
    folder = os.environ.get("EARSHARE_SCREENSHOTS")
    page.wait_for_load_state()
    for width in (380, 1100):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        if folder:
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)


def click(page, name):
    page.get_by_role("link", name=name).or_(page.get_by_role("button", name=name)).first.click()


def test_upload_publish_check_out_and_ask(visit, tokens, tmp_path):
    folder = write_study(
        tmp_path / "study", SimulatedStudy("Strolls <b>outside</b>", environment="public"), 1
    )
    good = shutil.copy(folder / "P002/walking.csv", tmp_path / "good.csv")
    with (folder / "P002/walking.csv").open("a") as file:
        file.write("1,2\n")
    (folder / "notes.txt").write_text("notes")

    page = visit("contributor")
    click(page, "Upload")
    page.get_by_label("Study as a zip").set_input_files(good)
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_text("the zip is damaged")).to_be_visible()
    look(page, "upload")
    page.get_by_label("Study as a zip").set_input_files(shutil.make_archive(folder, "zip", folder))
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_text("notes.txt")).to_be_visible()
    click(page, "Go to the draft")
    expect(page.get_by_text("P002/walking.csv, line 1502: 2 columns")).to_be_visible()
    look(page, "draft")
    page.get_by_label("File", exact=True).set_input_files(good)
    page.get_by_label("Path in the study").fill("P002/walking.csv")
    click(page, "Add")
    expect(page.get_by_text("3 participants, 3 episodes")).to_be_visible()
    click(page, "Edit study.toml")
    look(page, "manifest")
    click(page, "Save and read")
    page.get_by_role("button", name="Publish").click()
    expect(page.get_by_text("The study is published.")).to_be_visible()
    address = page.url

    page = visit()
    page.get_by_label("Search").fill("strolls")
    click(page, "Search")
    look(page, "catalogue")
    click(page, "Strolls <b>outside</b>")
    expect(page.get_by_role("row", name="motion member aggregate")).to_be_visible()
    look(page, "study")
    click(page, "Check out")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()

    page = visit("member")
    page.goto(address)
    click(page, "Check out")
    expect(page.get_by_text("Members get private answers only")).to_be_visible()
    look(page, "refused")
    page.goto(address)
    click(page, "Ask a question")
    page.get_by_label("Privacy cost").fill("4")
    page.get_by_role("button", name="Ask").click()
    expect(page.get_by_text("has 3 left")).to_be_visible()
    look(page, "ask")
    page.get_by_label("Measure").select_option("steps.cadence_spm")
    page.get_by_label("Privacy cost").fill("1")
    page.get_by_role("button", name="Ask").click()
    expect(page.get_by_text("It cost ε 1. You have ε 2 left.")).to_be_visible()
    look(page, "answer")

    page = visit("verified")
    page.goto(address)
    click(page, "Check out")
    look(page, "terms")
    page.get_by_label("I accept these terms").check()
    page.get_by_role("button", name="Check out").click()
    with page.expect_download() as download:
        click(page, "Download the zip")
    look(page, "checkout")
    with zipfile.ZipFile(download.value.path()) as archive:
        assert [archive.read(name)[:4] for name in archive.namelist()] == [b"\x89HDF"] * 3
    page.get_by_role("link", name="verified").click()
    click(page, "Make a token")
    expect(page.get_by_text("Copy this token now")).to_be_visible()
    look(page, "account")
