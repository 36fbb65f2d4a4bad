"""A study's second version, through the real command, server and browser."""

import shutil

import pytest
from playwright.sync_api import expect

from tests.end_to_end.browsing import click, look
from tests.repository.consenting import people, trimmed
from tests.samples import manifest, write_folder


@pytest.mark.slow
def test_consent_follows_people_into_a_second_version(server, tokens, visit, tmp_path):
    contributor, folder = tokens["contributor"], tmp_path / "study"

    def episodes(slug):
        ran = server.run(
            tokens["verified"], "checkout", slug, "-o", tmp_path, "--dry-run", "--json"
        )
        return ran.json["episodes"] if ran.status == 0 else ran.err

    write_folder(folder, {"study.toml": manifest(title="Two versions")} | people(11, 12, 13))
    first = server.json(contributor, "upload", folder, "--publish", "--signed-consent")["study"]
    raised = server.run(contributor, "budget", first, "--epsilon", 1000)
    assert (raised.status, "promises a total of ε 10" in raised.err) == (3, True)

    owner, participant = visit("contributor"), visit()
    owner.goto(f"/studies/{first}/participants/")
    click(owner, "P13")
    click(owner, "Make a private link")
    link = owner.get_by_role("status").locator("code").inner_text()
    participant.goto(link)
    participant.get_by_text("Share statistics only").click()
    click(participant, "Stop sharing the recordings")

    shutil.rmtree(folder)
    files = people(11, 12, name="sub-{}", change=trimmed) | people(13, name="sub-{}", take=1)
    files["study.toml"] = manifest(title="Two versions", environment="home")
    files["participants.csv"] = "participant,consent\nsub-12,aggregate\n"
    write_folder(folder, files)
    ran = server.run(
        contributor, "upload", folder, "--version-of", first, "--prune", "--publish", "--json"
    )
    assert (ran.status, "Not recognized: sub-13." in ran.err) == (2, True)
    assert 'environment = "home" will hold for version 1 too' in ran.err
    second = ran.json["study"]

    owner.goto(f"/studies/{second}/publish/")
    expect(owner.get_by_role("button", name="Publish")).to_be_disabled()
    look(owner, "who-is-who")
    owner.get_by_label("sub-13 is").select_option("P13")
    click(owner, "Save the answers")
    expect(owner.get_by_text("gives only statistics about sub-13")).to_be_visible()
    look(owner, "what-closes")
    owner.get_by_role("button", name="Publish").click()
    expect(owner.get_by_text("The study is published.")).to_be_visible()
    assert [episodes(first), episodes(second)] == [1, 1]

    assert server.json(contributor, "consent", second, "sub-12")["aggregate_only"] == ["sub-13"]
    owner.goto(f"/studies/{second}/participants/")
    owner.get_by_text("Everyone has given new consent").click()
    look(owner, "new-consent")
    participant.goto(link)
    participant.locator("summary", has_text="Share the recordings").click()
    participant.get_by_label("I have read how the study is shared").check()
    look(participant, "agreeing-again")
    click(participant, "Share the recordings")
    expect(participant.get_by_role("status")).to_contain_text("may be shared")
    assert [episodes(first), episodes(second)] == [3, 3]
