"""Private queries and submitted code, through a real server, worker, sandbox and browser."""

import os
import signal
import sqlite3
import time
from contextlib import closing
from datetime import datetime

import psutil
import pytest
from playwright.sync_api import expect

from analytics.simulated_study import SimulatedStudy, write_study
from collectors import queries
from collectors.connection import Connection
from ingest.formats.registry import read_file
from tests.end_to_end.browsing import click, look
from tests.end_to_end.server import Server, wait_for

SCRIPT = """import os, time
def measure(recordings):
    if recordings[0].stream("acc").values[0, 0] == {first}:
        {fault}
    return recordings[0].duration_s
"""


def upload(server, token, folder, participants, seed):
    study = SimulatedStudy(
        f"Survey {seed}", consent="aggregate", participants=participants, duration_s=10
    )
    return server.json(token, "upload", write_study(folder / "study", study, seed), "--publish")[
        "study"
    ]


@pytest.mark.slow
def test_an_analyst_asks_and_submits_on_the_pages(server, tokens, visit, tmp_path):
    slug = upload(server, tokens["contributor"], tmp_path, 60, 11)
    owner = visit("contributor")
    owner.goto(f"/studies/{slug}/budget/")
    owner.get_by_label("Each analyst's allowance").fill("8")
    owner.get_by_label("I approve each script").check()
    click(owner, "Save the settings")
    age = owner.get_by_role("form", name="age")
    age.get_by_label("or lowest").fill("18")
    age.get_by_label("and highest").fill("70")
    age.get_by_role("button", name="Declare").click()

    page = visit("member")
    page.goto(f"/studies/{slug}/query/")
    page.get_by_label("Measure").select_option("participants.age")
    page.get_by_label("Or the error").fill("2")
    expect(page.get_by_text("It costs ε 1.3. Expect a 95% interval of ±2,")).to_be_visible()
    page.get_by_label("Or the error").fill("")
    page.get_by_label("Privacy cost").fill("3")
    page.get_by_label("Statistic").select_option("histogram")
    page.get_by_text("Filters, groups").click()
    page.get_by_label("Bins").fill("4")
    page.get_by_label("Group by").select_option("sex")
    look(page, "builder")
    page.get_by_role("button", name="Ask").click()
    expect(page.get_by_role("row")).to_have_count(12)
    look(page, "histogram")

    page.goto(f"/studies/{slug}/submit/")
    page.get_by_label("Bounds").fill("0 5")
    (tmp_path / "mine.py").write_text(
        "def measure(recordings):\n    print('<b>hello')\n    return 9\n"
    )
    page.get_by_label("Or a Python file").set_input_files(tmp_path / "mine.py")
    click(page, "Try it on simulated data")
    expect(page.get_by_text("which is outside your bounds")).to_have_count(3)
    expect(page.get_by_text("<b>hello", exact=True).first).to_be_visible()
    look(page, "trial")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_text("nothing is spent until then")).to_be_visible()
    owner.reload()
    expect(owner.get_by_text("return 9")).to_be_visible()
    look(owner, "budget")
    click(owner, "Approve the script")
    page.reload()
    expect(page.get_by_text("whatever the script does")).to_be_visible()
    click(page, "Cancel")
    expect(page.get_by_text("You cancelled it.")).to_be_visible()


@pytest.mark.slow
def test_the_commands(server, tokens, tmp_path):
    slug, member = upload(server, tokens["contributor"], tmp_path, 4, 12), tokens["member"]
    cadence = ("query", slug, "--measure", "steps.cadence_spm")
    ran = server.run(member, *cadence, "--error", "60", "--dry-run", "--json")
    assert (ran.json["epsilon"], "too small" in ran.err) == (2, True)
    grouped = server.json(member, *cadence, "--epsilon", "0.5", "--group-by", "sex")
    assert (grouped["names"], len(grouped["interval"])) == (["female", "male", "other"], 3)
    script = tmp_path / "script.py"
    script.write_text("def measure(recordings):\n    return recordings[0].stream('ppg').values\n")
    ran = server.run(member, "submit", script, slug, "--try")
    assert (ran.status, "line 2, in measure" in ran.out) == (2, True)
    script.write_text(SCRIPT.format(first=None, fault="pass"))
    answer = server.json(
        member, "submit", script, slug, "--bounds", -5, 20, "--epsilon", 1, "--slot", 0.5
    )
    assert answer.keys() == {"value", "interval", "too_noisy", "epsilon", "remaining_epsilon"}
    assert -5 <= answer["interval"][0] <= answer["value"] <= answer["interval"][1] <= 20
    ledger = server.json(
        tokens["contributor"], "budget", slug, "--analyst", "member", "--allowance", 9
    )
    assert ([c["epsilon"] for c in ledger["charges"]], ledger["allowances"]) == (
        [1, 0.5],
        {"member": 9},
    )


@pytest.mark.slow
def test_a_fault_for_one_participant_shows_in_neither_status_nor_time(server, tokens, tmp_path):
    slug = upload(server, tokens["contributor"], tmp_path, 3, 13)
    first = read_file(tmp_path / "study/P002/walking.csv").recording.stream("acc").values[0, 0]
    seen = set()
    with closing(Connection(server.url, tokens["verified"])) as connection:
        for fault in ("pass", "time.sleep(60)", "os.abort()"):
            script = SCRIPT.format(first=repr(float(first)), fault=fault)
            question = queries.Question(script=script, bounds=[(0, 20)], slot_s=1)
            started = queries.start(connection, [slug], question, 1)
            ready_at, states = datetime.fromisoformat(started["ready_at"]).timestamp(), []
            while not states or states[-1] == "pending":
                asked_at, now = time.time(), connection.json("GET", f"queries/{started['id']}/")
                states.append(now["state"])
                if now["state"] == "pending":
                    assert now["ready_at"] == started["ready_at"] or asked_at > ready_at
                else:
                    assert time.time() >= ready_at
                time.sleep(0.02)
            seen.add(tuple(dict.fromkeys(states)))
    assert seen == {("pending", "done")}


@pytest.mark.slow
def test_a_worker_killed_mid_script_neither_charges_nor_draws_twice(tmp_path):
    question = queries.Question(
        script=SCRIPT.format(first=None, fault="pass"), bounds=[(0, 20)], slot_s=1
    )

    def count(table):
        with closing(sqlite3.connect(tmp_path / "data/earshare.sqlite3")) as database:
            return database.execute(f"SELECT count(*) FROM queries_{table}").fetchone()[0]

    with Server(tmp_path) as first:
        owner, member = first.add_user("owner"), first.add_user("member")
        slug = upload(first, owner, tmp_path, 6, 14)
        with closing(Connection(first.url, member)) as connection:
            started = queries.start(connection, [slug], question, 1)
        wait_for(lambda: count("scriptrun") >= 2)
        (worker,) = (
            c for c in psutil.Process(first.process.pid).children() if "celery" in c.cmdline()
        )
        os.kill(worker.pid, signal.SIGKILL)
        first.process.wait(30)
    assert 2 <= count("scriptrun") < 6
    with Server(tmp_path) as second, closing(Connection(second.url, member)) as connection:
        answer = queries.wait_for(connection, started)
        again = queries.wait_for(connection, queries.start(connection, [slug], question, 1))
    assert (again.figures, again.remaining_epsilon, count("charge")) == (answer.figures, 2, 1)
