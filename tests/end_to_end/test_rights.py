"""Policies, moderation and participants' rights, through a real server, worker and browser."""

import hashlib
import zipfile

import pytest
from playwright.sync_api import expect

from tests.end_to_end.browsing import click, look
from tests.end_to_end.server import wait_for
from tests.samples import manifest, noise_wav, skin_csv, track_csv, walk_csv, write_folder


def mixed_study(folder, title):
    files = {"study.toml": manifest("{participant}/{label}_*.*", title=title)}
    rows = ["participant,name,age,sex,cohort"]
    for number in range(1, 11):
        files[f"P{number:02}/walking_imu.csv"] = walk_csv(100 + number, seed=len(title))
        rows.append(f"P{number:02},Name {number},{20 + 3 * number},{'fm'[number % 2]},early")
    files["P01/walking_mic.wav"] = noise_wav(12, seed=len(title))
    files["P01/walking_gps.csv"] = track_csv(20 + len(title))
    files["P01/walking_skin.csv"] = skin_csv(duration_s=100 + len(title))
    files["P02/tai chi_imu.csv"] = walk_csv(70, seed=len(title))
    return write_folder(folder, files | {"participants.csv": "\n".join(rows)})


@pytest.mark.slow
def test_each_role_does_its_part_on_the_pages(server, tokens, visit, tmp_path):
    folder = mixed_study(tmp_path / "study", "Walks with sound and place")
    slug = server.json(tokens["contributor"], "upload", folder)["study"]
    server.add_user("reviewer", "--moderator")
    server.add_user("newcomer")

    owner = visit("contributor")
    owner.goto(f"/studies/{slug}/")
    look(owner, "files")
    click(owner, "Policy")
    owner.get_by_label("A lower rate").fill("25")
    owner.get_by_label("participants.sex").check()
    owner.get_by_label("Nobody gets both").check()
    click(owner, "Save the limits")
    expect(owner.get_by_text("Write what requesters must agree to.")).to_be_visible()
    owner.get_by_label("The agreement").fill("I will not compare the sexes.")
    click(owner, "Save the limits")
    expect(owner.get_by_text("Version 1 of the policy is in force.")).to_be_visible()
    look(owner, "policy")
    click(owner, "Preview")
    member = owner.get_by_role("region", name="Member")
    expect(member.get_by_role("img", name="acc, 25 Hz")).to_be_visible()
    look(owner, "preview")
    click(owner, "Labels")
    owner.get_by_role("checkbox", name="tai chi").check()
    look(owner, "labels")
    click(owner, "Confirm the ticked ones")
    click(owner, "Held data")
    owner.get_by_label("What it measures").fill("Skin conductance at the earlobe.")
    click(owner, "Save")
    look(owner, "held")
    click(owner, "Files")
    click(owner, "Make it public")
    owner.get_by_role("button", name="Publish").click()
    look(owner, "public")

    asker = visit("newcomer")
    asker.get_by_role("link", name="newcomer").click()
    click(asker, "Have your affiliation verified")
    asker.get_by_label("Institution", exact=True).fill("South Institute")
    asker.get_by_label("Its country").fill("Germany")
    asker.get_by_label("Evidence").fill("Our staff page lists me.")
    click(asker, "Send to the moderators")
    asker.goto(f"/studies/{slug}/")
    click(asker, "Your access")
    look(asker, "access")
    click(asker, "Accept the agreement")
    asker.get_by_label("What you want to find out").fill("How footsteps sound <i>in the ear</i>.")
    click(asker, "Send the proposal")

    reviewer = visit("reviewer")
    click(reviewer, "Moderation")
    look(reviewer, "queue")
    click(reviewer, "Verify")
    click(reviewer, "Walks with sound and place")
    expect(reviewer.get_by_text("Skin conductance at the earlobe.")).to_be_visible()
    reviewer.get_by_role("checkbox", name="Strain").check()
    reviewer.get_by_label("Name of the data type").fill("skin")
    reviewer.get_by_label("Reason, shown").fill("Skin conductance shows stress.")
    look(reviewer, "review")
    click(reviewer, "Release under this policy")
    expect(reviewer.get_by_text("released as skin")).to_be_visible()

    click(owner, "Manage")
    click(owner, "Proposals")
    expect(owner.get_by_text("newcomer (South Institute, DE; verified)")).to_be_visible()
    expect(owner.get_by_text("<i>in the ear</i>")).to_be_visible()
    look(owner, "proposals")
    click(owner, "Approve")

    asker.goto(f"/studies/{slug}/")
    click(asker, "Add to basket")
    click(asker, "Basket 1")
    click(asker, "See what you would get")
    asker.get_by_text("Choose what to get").click()
    for data_type in ("motion", "audio", "skin"):
        asker.get_by_label(data_type, exact=True).check()
    asker.get_by_label("Participants:").fill("age<30")
    asker.get_by_label("Format").select_option("CSV")
    look(asker, "select")
    click(asker, "Show the summary")
    expect(asker.get_by_text("You get 4 episodes")).to_be_visible()
    look(asker, "summary")
    asker.get_by_label("I accept these terms").check()
    asker.get_by_role("button", name="Check out").click()
    with asker.expect_download() as download:
        click(asker, "Download the zip")
    with zipfile.ZipFile(download.value.path()) as archive:
        kinds = {name.split("_", 3)[3] for name in archive.namelist() if name.count("_") > 2}
    assert kinds == {"acc.csv", "audio.csv", "strain_ohm.csv", "strain_ohm_features.csv"}

    owner.get_by_role("link", name="Participants").click()
    look(owner, "participants")
    click(owner, "P01")
    click(owner, "Make a private link")
    look(owner, "participant")
    person = visit()
    person.goto(owner.locator(".notice code").inner_text())
    expect(person.get_by_text("newcomer (South Institute")).to_be_visible()
    person.get_by_text("Withdraw from the study").click()
    person.get_by_label("I understand").check()
    look(person, "my-data")
    click(person, "Withdraw and destroy")
    expect(person.get_by_text("The data is destroyed")).to_be_visible()

    asker.reload()
    expect(asker.get_by_text("ended because a participant withdrew")).to_be_visible()
    click(asker, "Dashboard")
    expect(asker.get_by_text("The participant whom you know as p")).to_be_visible()
    look(asker, "notices")
    click(owner, "Activity")
    expect(owner.get_by_text("participant.withdrawn")).to_be_visible()
    look(owner, "activity")
    reviewer.goto(f"/studies/{slug}/")
    reviewer.get_by_text("Take this version down").click()
    reviewer.get_by_label("Reason, for").fill("A complaint.")
    click(reviewer, "Take it down")
    expect(reviewer.get_by_role("button", name="Restore")).to_be_visible()
    wait_for(lambda: any("A complaint." in p.read_text() for p in server.data_dir.glob("mail/*")))


@pytest.mark.slow
def test_the_same_from_the_command_line(server, tokens, tmp_path):
    owner, verified = tokens["contributor"], tokens["verified"]
    folder, rules = mixed_study(tmp_path / "study", "Rules from a file"), tmp_path / "policy.toml"
    text = """
        [[rules]]
        id = "ask-first"
        require = { agreement = "care" }
        drop = "COLUMN"
        reason = "Sound needs an agreement."
        [[agreements]]
        id = "care"
        title = "Care"
        text = "I will take care."
    """
    rules.write_text(text)
    ran = server.run(owner, "upload", folder, "--policy", rules, "--publish")
    assert (ran.status, "no column 'COLUMN'" in ran.err, "Draft" in ran.err) == (2, True, True)
    rules.write_text(text.replace("COLUMN", "audio"))
    ran = server.run(owner, "upload", folder, "--policy", rules, "--publish", "--json")
    slug = ran.json["study"]
    assert "--confirm`: tai chi, cohort" in ran.err
    assert "direct identifiers: name" in ran.err
    assert server.json(owner, "policy", slug)["version"] == 1
    confirmed = server.json(owner, "labels", slug, "--confirm", "--except", "cohort")
    assert confirmed["attributes"] == {"age": True, "cohort": False, "sex": True}

    ran = server.run(verified, "checkout", slug, "--dry-run", "--data-type", "audio")
    assert (ran.status, "Accept the agreement care" in ran.err) == (3, True)
    assert server.json(verified, "access", slug, "--accept", "care")["accepted"] == ["care"]
    out = tmp_path / "out"
    command = ("checkout", slug, "-o", out, "--accept-terms", "--format", "bids")
    assert server.json(verified, *command)["levels"]["audio"] == "reduced"
    sums = dict(
        reversed(line.split("  ")) for line in (out / "SHA256SUMS").read_text().splitlines()
    )
    name = next(name for name in sums if name.endswith("motion.tsv"))
    whole = (out / name).read_bytes()
    partial = (out / name).with_name(f".{sums[name][:16]}.partial")
    for held in (whole[:5000], b"other bytes", whole):
        (out / name).unlink()
        partial.write_bytes(held)
        server.json(verified, *command)
        assert hashlib.sha256((out / name).read_bytes()).hexdigest() == sums[name]
        assert not partial.exists()
    assert "earlier checkout" not in server.run(verified, *command).err
    assert "from an earlier checkout" in server.run(verified, *command, "--label", "tai chi").err

    audit = server.json(None, "verify-audit", "--data-dir", server.data_dir)
    assert audit["events"] > 20
    wrong = server.run(None, "verify-audit", "--data-dir", server.data_dir, "--expect", "00")
    assert (wrong.status, "lacks the expected head" in wrong.err) == (1, True)
