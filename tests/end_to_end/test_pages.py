"""Each role's whole job, in a real browser."""

import shutil
import zipfile
from datetime import date, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from analytics.simulated_study import SimulatedStudy, write_study
from tests.end_to_end.browsing import click, look
from tests.end_to_end.server import Server
from tests.samples import manifest, resting, table, walk_csv, wav, write_folder

TITLE = "Strolls <b>outside</b>"


@pytest.mark.slow
def test_a_zip_is_dropped_mended_and_published(visit, tokens, tmp_path):
    folder = write_study(tmp_path / "study", SimulatedStudy(TITLE, environment="public"), 1)
    good = shutil.copy(folder / "P002/walking.csv", tmp_path / "good.csv")
    with (folder / "P002/walking.csv").open("a") as file:
        file.write("1,2\n")
    (folder / "notes.txt").write_text("notes")

    page = visit("contributor")
    click(page, "Upload")
    page.get_by_label("Choose a zip").set_input_files(shutil.make_archive(folder, "zip", folder))
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_label("Title")).to_have_value(TITLE)
    expect(page.get_by_text("1 file matches no pattern in study.toml")).to_be_visible()
    click(page, "Save and continue")
    expect(page.get_by_text("P002/walking.csv, line 1502: 2 columns")).to_be_visible()
    look(page, "draft-faulty")
    page.get_by_label("File", exact=True).set_input_files(good)
    page.get_by_label("Path in the study").fill("P002/walking.csv")
    page.get_by_role("button", name="Add", exact=True).click()
    click(page, "Continue to the preview")
    click(page, "Continue to publishing")
    page.get_by_role("button", name="Publish").click()
    expect(page.get_by_role("heading", name=TITLE)).to_be_visible()
    expect(page.get_by_role("row", name="motion member aggregate")).to_be_visible()


@pytest.mark.slow
def test_a_contributor_never_writes_a_manifest(visit, server, tokens, tmp_path):
    files = {
        f"P{n}/walking.csv": table("", *resting(400 + n, gravity=8192).round()) for n in (1, 2, 3)
    }
    files["P1/sound.wav"] = wav(np.random.default_rng(0).normal(0, 0.1, 9_000_000), 48_000)
    folder = write_folder(tmp_path / "corridor_walks", files | {"scan.pdf": "%PDF"})
    server.add_user("colleague")
    page = visit("contributor")
    pieces = []

    def falter(route):
        pieces.append(route.request.headers["upload-offset"])
        route.abort("connectionreset") if len(pieces) <= 2 else route.continue_()

    def drop():
        page.goto("/upload/")
        page.get_by_label("Choose a folder").set_input_files(folder)
        expect(page.get_by_label("Title")).to_have_value("corridor walks")
        page.get_by_role("button", name="Upload").click()

    page.route("**/files/*/send/", falter)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto("/upload/")
    look(page, "upload-empty")
    drop()
    expect(page.get_by_text("The connection failed. Trying again")).to_be_visible()
    drop()  # from a new page, which knows nothing of the first try
    expect(page.get_by_text("Reading and encrypting")).to_be_visible()
    assert set(pieces) == {str(8 << 20), str(16 << 20)}
    expect(page.get_by_label("What was recorded")).to_be_visible()
    look(page, "describe-faulty")

    first, second = (page.get_by_role("group", name=f"Pattern {n}", exact=True) for n in (1, 2))
    tables, sounds = (
        (first, second)
        if first.get_by_label("Pattern").input_value().endswith("csv")
        else (second, first)
    )
    sounds.get_by_label("Pattern").first.fill("{participant}/{episode}.wav")
    expect(
        page.get_by_text("3 participants (P1, P2, P3) in 4 episodes, labelled walking")
    ).to_be_visible()
    tables.get_by_label("Columns", exact=True).fill("acc_x, acc_y, acc_z")
    tables.get_by_label("Unit of acceleration").fill("furlongs")
    tables.get_by_label("Rate in Hz").fill("50")
    page.get_by_label("Methods").fill("Three people walked a corridor.")
    page.get_by_label("In a lab").check()
    page.get_by_label("Sharing their recordings").check()
    click(page, "Save and read again")
    expect(page.get_by_text("'furlongs' is not a unit of acc").first).to_be_visible()
    tables.get_by_label("Unit of acceleration").fill("g/8192")
    click(page, "Save and read again")
    expect(tables.get_by_role("row", name="acc 50 Hz")).to_contain_text("5.88, ")
    look(page, "describe")
    click(page, "Edit study.toml instead")
    look(page, "manifest")
    click(page, "Save and read")
    click(page, "Remove it")
    expect(page.get_by_text("3 participants, 4 episodes")).to_be_visible()
    look(page, "draft")

    click(page, "Signals")
    click(page, "View P1/sound.wav")
    expect(page.get_by_role("img", name="audio spectrogram")).to_be_visible()
    expect(page.locator(".lanes")).to_have_attribute("aria-busy", "false")
    look(page, "viewer-audio")
    click(page, "Other episodes")
    click(page, "Settings")
    page.get_by_label("A colleague's account").fill("colleague")
    click(page, "Add a co-owner")
    look(page, "co-owner")
    click(page, "Make them a co-owner")

    page = visit("colleague")
    click(page, "corridor walks")
    click(page, "Make it public")
    page.get_by_label("Under embargo until").fill(str(date.today() + timedelta(days=30)))
    look(page, "publish")
    page.get_by_role("button", name="Publish").click()
    address = page.url
    outsider = visit()
    outsider.goto(address)
    expect(outsider.get_by_text("Three people walked a corridor.")).to_be_visible()
    expect(outsider.get_by_role("link", name="Check out")).to_have_count(0)
    look(outsider, "study-embargoed")

    click(page, "Manage")
    click(page, "Settings")
    page.get_by_label("Under embargo until").fill("")
    page.get_by_label("DOI").fill("https://doi.org/10.5072/walks")
    click(page, "Save")
    look(page, "settings")
    click(page, "Start a new version")
    expect(page.get_by_text("3 participants, 4 episodes")).to_be_visible()
    write_folder(
        tmp_path / "more", {"P4/walking.csv": table("", *resting(450, gravity=8192).round())}
    )
    page.get_by_label("Choose a folder").set_input_files(tmp_path / "more")
    page.get_by_role("button", name="Upload").click()
    click(page, "Save and continue")
    expect(page.get_by_text("4 participants, 5 episodes")).to_be_visible()
    click(page, "Make it public")
    page.get_by_role("button", name="Publish").click()
    outsider.reload()
    expect(outsider.get_by_text("Version 2 is the newest")).to_be_visible()
    expect(outsider.get_by_role("link", name="10.5072/walks")).to_be_visible()


@pytest.mark.slow
def test_a_zip_that_is_dragged_in_damaged_says_so(visit, tokens):
    page = visit("contributor")
    page.goto("/upload/")
    expect(page.get_by_text("Drag a folder or a zip here")).to_be_visible()
    dragged = page.evaluate_handle("""() => {
        const data = new DataTransfer();
        data.items.add(new File(["PK and no more"], "broken.zip"));
        return data;
    }""")
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": dragged})
    page.get_by_label("Title").fill(" ")
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_role("alert").filter(has_text="Give the study a title.")).to_be_visible()
    look(page, "upload-error")
    page.get_by_label("Title").fill("Broken")
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_text("broken.zip: the zip is damaged")).to_be_visible()
    look(page, "describe-empty")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo"), "--demo") as running:
        yield running
    assert " ERROR " not in running.log.read_text()


@pytest.mark.slow
def test_a_visitor_finds_studies_and_a_researcher_gets_them(visit, demo):
    page = visit(at=demo)
    look(page, "home")
    page.get_by_label("Search 3 studies").fill("simulated")
    page.keyboard.press("Enter")
    page.get_by_label("running").check()
    expect(page.get_by_role("status")).to_contain_text("1 study")
    assert "label=running" in page.url
    look(page, "catalogue")
    page.get_by_label("Search", exact=True).fill("nothing of the kind")
    page.keyboard.press("Enter")
    expect(page.get_by_text("No study matches")).to_be_visible()
    look(page, "catalogue-empty")
    click(page, "Basket")
    look(page, "basket-empty")
    click(page, "Find some")
    for count in (1, 2):
        click(page, "Add to basket")
        expect(page.get_by_role("link", name=f"Basket {count}")).to_be_visible()
    click(page, "Simulated walking and running in a lab")
    look(page, "study")
    lab = page.url
    for path, name in (("/api/", "api"), ("/studies/absent/", "not-found"), ("/absent", "404")):
        page.goto(path)
        page.locator("summary").first.click() if name == "api" else None
        look(page, name)

    click(page, "Basket")
    look(page, "basket")
    click(page, "See what you would get")
    look(page, "sign-in")
    password = demo.json(None, "password", "demo-verified", "--data-dir", demo.data_dir)["password"]
    page.get_by_label("Username").fill("demo-verified")
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")
    expect(page.get_by_text("You get 38 episodes from 2 studies")).to_be_visible()
    look(page, "terms")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    click(page, "Copy")
    assert page.evaluate("navigator.clipboard.readText()").startswith(
        "earshare checkout simulated-"
    )
    page.get_by_label("I accept these terms").check()
    page.get_by_role("button", name="Check out").click()
    with page.expect_download() as download:
        click(page, "Download the zip")
    look(page, "checkout")
    with zipfile.ZipFile(download.value.path()) as archive:
        assert [archive.read(name)[:4] for name in archive.namelist()].count(b"\x89HDF") == 38

    page = visit("demo-member", at=demo)
    look(page, "dashboard-empty")
    page.goto(lab)
    click(page, "View signals")
    look(page, "signals")
    page.get_by_label("I accept these terms").check()
    page.get_by_role("row", name="walking").first.get_by_role("button").click()
    expect(page.get_by_role("img", name="acc, 50 Hz")).to_be_visible()  # and not the 100 Hz stored
    expect(page.get_by_role("img", name="Found by steps")).to_be_visible()

    def drawn():
        expect(page.locator(".lanes")).to_have_attribute("aria-busy", "false")
        return page.locator("canvas").nth(1).evaluate("canvas => canvas.toDataURL()")

    whole = drawn()
    page.locator(".lanes").focus()
    for key in ("+", "ArrowLeft"):
        page.keyboard.press(key)
    expect(page.locator("output")).to_have_text("0:04 to 0:19 of 0:30")
    assert drawn() != whole
    look(page, "viewer")

    page.goto("/studies/?q=commutes")
    click(page, "Simulated commutes")
    click(page, "Check out")
    expect(page.get_by_text("Members get private answers only")).to_be_visible()
    look(page, "refused")
    page.goto("/studies/?q=survey")
    click(page, "Simulated cadence survey")
    click(page, "Ask a question")
    page.get_by_label("Measure").select_option("steps.cadence_spm")
    page.get_by_label("Privacy cost").fill("4")
    expect(page.get_by_text("You have only ε 3 left")).to_be_visible()
    click(page, "Use ε 0.5")
    expect(page.get_by_text("It costs ε 0.5.")).to_be_visible()
    expect(
        page.get_by_text("--measure steps.cadence_spm --stat mean --epsilon 0.5")
    ).to_be_visible()
    look(page, "ask")
    page.get_by_role("button", name="Ask").click()
    expect(page.get_by_text("It cost ε 0.5. You have ε 2.5 left.")).to_be_visible(timeout=300_000)
    look(page, "answer")
    click(page, "Your earlier queries")
    look(page, "history")

    page.goto(lab)
    click(page, "Report a problem")
    page.get_by_label("Its data or description is wrong").check()
    page.get_by_label("Tell the moderators").fill("Nobody <i>walked</i> at all.")
    look(page, "report")
    click(page, "Send the report")
    moderator = visit("demo-moderator", at=demo)
    click(moderator, "Moderation")
    expect(moderator.get_by_text("Nobody <i>walked</i> at all.")).to_be_visible()
    look(moderator, "queue-report")
    moderator.get_by_label("Your answer").fill("It says that it is simulated.")
    click(moderator, "Leave it up")
    look(moderator, "queue-empty")
    click(page, "Dashboard")
    expect(page.get_by_text("It says that it is simulated.")).to_be_visible()
    owner = visit("demo-contributor", at=demo)
    expect(owner.get_by_role("row", name="cadence survey")).to_contain_text("ε 0.5 of 10 spent")
    look(owner, "dashboard")


@pytest.mark.slow
def test_the_viewer_goes_from_hours_to_single_samples(visit, server, tokens, tmp_path):
    header, *rows = walk_csv(duration_s=3 * 3600, rate_hz=50).splitlines()
    files = {
        "study.toml": manifest("{participant}/{episode}.csv", title="Hours"),
        "P1/day.csv": "\n".join([header, *rows[:200_000], *rows[260_000:]]),
        "P1/day.labels.csv": "start_s,end_s,label\n0,3000,walking\n6000,9000,running\n",
    }
    slug = server.json(tokens["contributor"], "upload", write_folder(tmp_path, files), "--publish")[
        "study"
    ]
    page = visit("verified")
    page.goto(f"/studies/{slug}/signals/")
    page.get_by_label("I accept these terms").check()
    fetched = []
    page.on(
        "response",
        lambda got: got.url.endswith(".tile") and fetched.append(got.url.rpartition("/")[2]),
    )
    click(page, "View e")
    look(page, "viewer-waiting")
    expect(page.locator(".lanes")).to_have_attribute("aria-busy", "false")
    assert fetched == ["0-2-0.tile"]
    look(page, "viewer-hours")
    for _ in range(12):
        page.get_by_role("button", name="Zoom in").click()
    expect(page.locator("output")).to_have_text("1:29:58.7 to 1:30:01.3 of 3:00:00")
    expect(page.locator(".lanes")).to_have_attribute("aria-busy", "false")
    assert len(fetched) <= 4
    look(page, "viewer-samples")

    rule = '[[rules]]\nid = "less"\nat_most = "aggregate"\nreason = "Why."'
    (tmp_path / "policy.toml").write_text(rule)
    server.json(tokens["contributor"], "policy", slug, "--set", tmp_path / "policy.toml")
    page.reload()
    expect(page.get_by_role("alert").filter(has_text="Your access has changed")).to_be_visible()
    look(page, "viewer-refused")
