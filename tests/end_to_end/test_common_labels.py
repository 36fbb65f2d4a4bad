"""A contributor and a moderator work with common labels, by command and in a browser."""

import shutil

import pytest

from tests.end_to_end.browsing import click, look
from tests.end_to_end.server import Server
from tests.samples import walk_csv, write_folder

pytestmark = pytest.mark.slow


def test_from_a_suggestion_to_a_restored_backup(server, tokens, visit, tmp_path):
    labels = ("Staying", "walk_fast", "treadmill running", "poles")
    files = {
        f"P{person}/{label}.csv": walk_csv(duration_s=3, seed=10 * person + number)
        for person in (1, 2)
        for number, label in enumerate(labels)
    }
    folder, owner = write_folder(tmp_path / "study", files), tokens["contributor"]
    assert '# walk_fast = "walking"' in server.run(None, "init", folder).out
    assert '"treadmill running" = "running"' in server.run(None, "validate", folder).out
    ran = server.run(owner, "upload", folder, "--publish", "--json")
    slug = ran.json["study"]
    assert f"earshare labels {slug} --accept-suggestions" in ran.err

    server.add_user("curator", "--moderator")
    page = visit("curator")
    page.goto("/moderation/labels/")
    page.get_by_label("Name").fill("nordic_walking")
    page.get_by_label("A kind of").fill("walking")
    click(page, "Add")
    look(page, "added-labels")
    page.goto("/labels/")
    look(page, "vocabulary")

    page = visit("contributor")
    page.goto(f"/studies/{slug}/labels/")
    look(page, "label-mapping")
    page.get_by_role("combobox", name="poles").select_option("nordic_walking")
    page.get_by_role("combobox", name="walk_fast").select_option("")
    click(page, "Confirm the common labels")
    page.get_by_text("The common labels are confirmed.").wait_for()
    found = server.json(owner, "labels", slug, "--accept-suggestions", "--map", "Staying=sit")
    assert [found["common"][label] for label in labels] == [
        "sitting",
        "",
        "running",
        "nordic_walking",
    ]
    assert "nordic_walking" in server.run(owner, "labels", slug, "--confirm").out
    page.goto(f"/studies/{slug}/")
    look(page, "study-with-common-labels")

    backup, restored = tmp_path / "backup", tmp_path / "restored"
    server.json(None, "backup", backup, "--data-dir", server.data_dir)
    shutil.copytree(server.data_dir / "secrets", restored / "data" / "secrets")
    server.json(None, "restore", backup, "--data-dir", restored / "data")
    with Server(restored) as again:
        assert "nordic_walking" in [each["name"] for each in again.json(None, "labels")]
        assert again.json(owner, "labels", slug)["common"] == found["common"]
