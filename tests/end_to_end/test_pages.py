"""Uploading, checking out and asking, in a real browser."""

import shutil
import zipfile

from playwright.sync_api import expect

from analytics.simulated_study import SimulatedStudy, write_study
from tests.end_to_end.browsing import click, look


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
    expect(page.get_by_text("too small for a useful answer")).to_be_visible()
    page.get_by_label("Privacy cost").fill("4")
    expect(page.get_by_text("It costs ε 4.")).to_be_visible()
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
        assert [archive.read(name)[:4] for name in archive.namelist()].count(b"\x89HDF") == 3
    page.get_by_role("link", name="verified").click()
    click(page, "Make a token")
    expect(page.get_by_text("Copy this token now")).to_be_visible()
    look(page, "account")
