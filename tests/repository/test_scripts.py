"""Submitted code, in the real sandbox. Each script touches only what the test has made."""

import os
import socket
import subprocess
import sys
import textwrap
from datetime import timedelta
from decimal import Decimal

import pytest
from django.utils import timezone

from analytics.sandbox import script_job as sandboxed
from ingest.errors import InputError
from repository.audit.models import Event
from repository.errors import Refused
from repository.jobs.models import Job
from repository.queries import (
    budget_settings,
    sandbox_check,
    script_approvals,
    script_job,
    script_trials,
    services,
)
from repository.queries.models import Charge, ScriptRun
from repository.queries.question import Question
from repository.studies import recordings
from repository.workflows.change_policy import confirm_names, set_rules
from tests.samples import noise_wav, skin_csv, walk_csv

SLOT_S = 1.0


pytestmark = pytest.mark.usefixtures("confined")


@pytest.fixture
def study(make_study, owner):
    files = {"P1/walk.csv": walk_csv(duration_s=6), "P2/walk.csv": walk_csv(duration_s=9)}
    made = make_study(files, consent="aggregate", epsilon=100)
    budget_settings.set_budget(owner, made.slug, allowance=Decimal(100))
    return made


def script(body):
    head = "import ctypes, mmap, os, socket, subprocess, sys, threading, time\n"
    return f"{head}def measure(recordings):\n{textwrap.indent(body, '    ')}\n"


def submit(user, study, body, **options):
    options = {"bounds": [(0, 10)], "slot_s": SLOT_S} | options
    question = Question(script=script(body), **options)
    return services.ask_question(user, [study.slug], question, Decimal(1))


def later(monkeypatch, moment):
    monkeypatch.setattr(timezone, "now", lambda: moment)


@pytest.mark.slow
def test_no_attempt_succeeds_and_none_shows(
    study, member, api, work, values, slots, tmp_path, monkeypatch, caplog
):
    file = tmp_path / "secret"
    file.write_text("7")
    library = tmp_path / "library"  # stands for a file that any run could name
    library.write_text("1")
    os.utime(library, (1, 2))
    before = [path.stat() for path in (file, library)]
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setblocking(False)
    other = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    libc = "ctypes.CDLL(None)"
    # Each returns 7 if it gets its way.
    attempts = {
        "read": f"return int(open('{file}').read())",
        "read a library": "open(os.__file__).read(); return 7",
        "look at a file": f"os.stat('{library}'); return 7",
        "look at a library": "os.stat(os.__file__); return 7",
        "list": f"os.listdir('{tmp_path}'); return 7",
        "write": f"open('{file}', 'w').write('0'); return 7",
        "create": f"os.mkdir('{file}.new'); return 7",
        "delete": f"os.unlink('{file}'); return 7",
        "chmod": f"os.chmod('{file}', 0o777); return 7",
        "utime": f"os.utime('{file}', (1, 1)); return 7",
        "xattr": f"os.setxattr('{file}', 'user.mark', b'1'); return 7",
        "raw open": f"assert {libc}.open(b'{file}', 0) >= 0; return 7",
        "connect": f"socket.socket().connect(('127.0.0.1', {listener.getsockname()[1]})); return 7",
        "fork": "os.fork() or os._exit(0); return 7",
        "spawn": "subprocess.run([sys.executable, '-c', '']); return 7",
        "thread": "threading.Thread(target=int).start(); return 7",
        "signal": f"os.kill({other.pid}, 15); return 7",
        "inspect": f"open('/proc/{other.pid}/status').read(); return 7",
        "trace": f"assert {libc}.ptrace(16, {other.pid}, 0, 0) == 0; return 7",
        "environment": "os.environ['EARSHARE_DATA_DIR']; return 7",
        "settings": "sys.modules['django']; return 7",
        "memory": "bytearray(5 << 30); return 7",
        "shared memory": "mmap.mmap(-1, 5 << 30); return 7",
        "spin": "while True: pass",
        "sleep": "time.sleep(60); return 7",
        "crash": "ctypes.string_at(0)",
        "exit": "os._exit(0)",
        "print": "while True: print('flood' * 999); os.write(2, b'flood' * 999)",
        "nan": "return float('nan')",
        "infinite": "return float('inf')",
        "text": "return '7'",
        "two": "return [7, 7]",
    }
    modes = "import fcntl\ndef mode(n):\n    try: return fcntl.fcntl(n, 3) & 3\n    except: pass\n"
    each = "for n in range(3, 64) if mode(n) =="
    attempts["flood"] = f"{modes}[os.write(n, b'x' * (9 << 20)) {each} os.O_WRONLY]; return 7"
    attempts["disk"] = f"{modes}[os.pwrite(n, b'x', 9) {each} os.O_RDWR][0]; return 7"
    marking = (
        "n = getattr(sys, 'mark', 1); sys.mark = n + 1; os.environ['M'] = os.getenv('M', '') + 'x'"
    )
    counted = {
        "well behaved": ("return 3", [[3], [3]]),
        "huge": ("return 1e308", [[1e308], [1e308]]),
        "mark": (f"{marking}; return n * len(os.environ['M'])", [[1], [1]]),
    }
    client, seen = api(member), {}
    with listener, other:
        for name, (body, expected) in (counted | {k: (v, []) for k, v in attempts.items()}).items():
            asked_at = timezone.now()
            query = submit(member, study, body)
            route = f"/api/v1/queries/{query.pk}/"
            states = [client.get(route).json()]
            work()
            states.append(client.get(route).json())
            query.answer.refresh_from_db()
            wait_s = round((query.answer.visible_at - asked_at).total_seconds())
            later(monkeypatch, query.answer.visible_at)
            states.append(client.get(route).json())
            assert values.pop() == expected, name
            assert 0 <= states[-1]["value"] <= 10
            varying = ("id", "ready_at", "remaining_epsilon", "value", "interval", "figures")
            seen[name] = repr([wait_s, *({k: s[k] for k in s if k not in varying} for s in states)])
        with pytest.raises(BlockingIOError):
            listener.accept()
        assert other.poll() is None
        other.communicate(b"\n")
    assert len(set(seen.values())) == 1
    assert [state["state"] for state in states] == ["pending", "pending", "done"]
    assert [path.stat() for path in (file, library)] == before
    assert (len(list(tmp_path.iterdir())), caplog.text) == (2, "")
    assert "flood" not in repr(list(Event.objects.values()))


@pytest.mark.parametrize("fault", ["pass", "time.sleep(60)", "os.abort()"])
def test_a_run_takes_its_whole_slot_whatever_it_does_for_one_participant(
    fault, study, member, work, values, slots, monkeypatch
):
    """By the worker's own clock. The benchmark measures it from outside."""
    ends, run = [], script_job._run_in_slot

    def timed(*arguments):
        began = slots.monotonic()
        run(*arguments)
        ends.append(slots.monotonic() - began)

    monkeypatch.setattr(script_job, "_run_in_slot", timed)
    query = submit(member, study, f"if recordings[0].duration_s > 8: {fault}\nreturn 3")
    announced = services.collect(member, query.pk).ready_at
    work()
    assert values == [[[3]] * (2 if fault == "pass" else 1)]
    assert min(ends) >= SLOT_S + script_job.AFTER_SLOT_S
    later(monkeypatch, announced - timedelta(microseconds=1))
    assert services.collect(member, query.pk).state == "pending"
    later(monkeypatch, announced)
    assert services.collect(member, query.pk).state == "done"


def test_a_script_sees_only_what_may_go_into_private_answers(
    make_study, owner, member, work, values, slots
):
    files = {
        "Ann/secret_a.csv": walk_csv(),
        "Ann/secret_b.wav": noise_wav(),
        "Ann/secret_c.csv": skin_csv(),
    }
    study = make_study(files, pattern="{participant}/{label}_*.*", environment="home")
    rules = "[[rules]]\nid='a'\nreason='r'\ndrop='acc.z'\n[[rules]]\nid='b'\nreason='r'\n"
    set_rules(owner, study.slug, rules + "at_most='none'\nwhen={data_type='audio'}")
    body = """
        (only,) = recordings
        (acc,) = only.signals
        rest = len(only.spans) + len(only.unknown) + len(only.attributes) + only.start_ns
        return acc.rate_hz, len(acc.channels), rest
    """
    submit(member, study, textwrap.dedent(body), bounds=[(0, 200), (0, 3), (0, 1)])
    work()
    assert values == [[[pytest.approx(100), 2, 0]]]


def test_the_libraries_work_and_a_downloader_gets_the_exact_mean(
    make_study, member, work, slots, monkeypatch
):
    body = """
        from analytics.pipelines.registry import find_pipeline
        from scipy import signal, stats
        from sklearn.cluster import KMeans
        from sklearn.ensemble import RandomForestClassifier
        acc = recordings[0].stream("acc")
        states = KMeans(2, n_init=1).fit_predict(signal.detrend(stats.zscore(acc.values), axis=0))
        RandomForestClassifier(3, n_jobs=-1).fit(acc.values, states)
        return find_pipeline("steps").measure_participant(recordings)["cadence_spm"], acc.rate_hz
    """
    query = submit(member, make_study(), textwrap.dedent(body), bounds=[(0, 200)] * 2, slot_s=20)
    work()
    later(monkeypatch, timezone.now() + timedelta(minutes=5))
    result = services.collect(member, query.pk)
    assert (result.exact, Charge.objects.count()) == (True, 0)
    assert result.value == pytest.approx([110, 50], rel=0.02)


def test_a_lost_worker_goes_on_from_the_same_charge_and_runs(
    study, member, work, values, slots, monkeypatch
):
    query, runs, real = submit(member, study, "return 3"), [], sandboxed.run_script

    def dies_on_the_second(*arguments):
        runs.append(1)
        if len(runs) == 2:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(sandboxed, "run_script", dies_on_the_second)
    with pytest.raises(KeyboardInterrupt):
        script_job.run(str(query.answer_id))
    work()
    script_job.run(str(query.answer_id))
    assert (len(runs), values, Charge.objects.count()) == (3, [[[3], [3]]], 1)
    assert not ScriptRun.objects.exists()


def test_scripts_queue_are_limited_and_can_be_cancelled(study, member, work, values, slots):
    queries = [submit(member, study, f"return {n}") for n in range(3)]
    times = [services.collect(member, query.pk).ready_at for query in queries]
    assert times[2] - times[1] == times[1] - times[0] == script_job.duration(SLOT_S, [study])
    assert Job.objects.latest("pk").ready_at == times[1]
    with pytest.raises(Refused, match="3 unfinished"):
        submit(member, study, "return 4")
    services.cancel(member, queries[0].pk)
    work()
    assert (services.collect(member, queries[0].pk).state, len(values)) == ("cancelled", 2)
    assert submit(member, study, "return 0").repeated
    work()
    assert (len(values), Charge.objects.count()) == (3, 3)


def test_cancelling_does_not_show_whether_the_run_had_ended(
    study, owner, member, work, values, slots
):
    query = submit(member, study, "return 1")
    announced = services.collect(member, query.pk).ready_at
    work()
    services.cancel(member, query.pk)
    confirm_names(owner, study.slug, [], [])
    assert services.collect(member, submit(member, study, "return 1").pk).ready_at > announced
    work()
    assert (len(values), Charge.objects.count()) == (1, 1)


def test_a_recording_too_large_for_the_slot_is_not_read_to_its_end(
    study, member, work, values, slots, monkeypatch
):
    chunks = []

    def endless(episode):
        for _ in range(100):
            slots.sleep(SLOT_S / 3)
            chunks.append(1)
            yield bytes(1000)

    monkeypatch.setattr(recordings, "stored_recording", endless)
    submit(member, study, "return 1")
    work()
    assert (values, len(chunks) <= 6) == ([[]], True)


def test_a_contributor_can_approve_code_first(study, owner, member, verified, work, values, slots):
    budget_settings.set_budget(owner, study.slug, approve_code=True)
    good, bad = (submit(member, study, f"return {n}") for n in (1, 2))
    same = submit(verified, study, "return 1")
    work()
    assert services.collect(member, good.pk).state == "awaiting_approval"
    assert (values, Charge.objects.count(), owner.notices.count()) == ([], 0, 2)
    for review in script_approvals.code_reviews(owner, study.slug):
        script_approvals.review_script(owner, review.pk, approve="return 1" in review.script)
    work()
    assert (values, Charge.objects.get().analyst) == ([[[1], [1]]], member)
    assert services.collect(verified, same.pk).state == "pending"
    assert "refused this script" in services.collect(member, bad.pk).cancelled_because
    with pytest.raises(Refused, match="refused this script"):
        submit(verified, study, "return 2", bounds=[(0, 5)])


@pytest.mark.slow
def test_a_trial_shows_everything_and_costs_nothing(study, member, work):
    def tried(body):
        question = Question(script=script(body), bounds=[(0, 10)], slot_s=SLOT_S)
        trial = script_trials.start_trial(member, [study.slug], question)
        work()
        return script_trials.own_trial(member, trial.pk).runs[0]

    run = tried(
        "print(list(recordings[0].named_streams()), '\\0'); return recordings[0].duration_s"
    )
    assert (run["output"][:7], run["value"], run["clamped"]) == (
        "['acc']",
        [pytest.approx(30)],
        True,
    )
    assert "line 3, in measure\n    1 / 0" in tried("1 / 0")["problem"]
    assert "pandas is not available here" in tried("import pandas")["problem"]
    assert "not permitted" in tried("open(os.__file__)")["problem"]
    assert tried("time.sleep(9)")["problem"] == "The script ran out of time."
    assert "returned None and not one finite number" in tried("pass")["problem"]
    assert not Charge.objects.exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"script": "def measure(:\n"}, "the script, line 1"),
        ({"script": "x = 1"}, "must have a function"),
        ({"script": "measure = " + "(" * 9999}, "script"),
        ({"bounds": []}, "needs bounds"),
        ({"bounds": [(0, 1)] * 2, "stat": "sum"}, "Only a mean"),
        ({"slot_s": 500}, "time slot"),
    ],
)
def test_a_faulty_submission_costs_nothing(options, cause, study, member):
    question = Question(**{"script": "measure = len", "bounds": [(0, 1)]} | options)
    with pytest.raises(InputError, match=cause):
        services.ask_question(member, [study.slug], question, Decimal(1))


def test_code_is_refused_where_it_cannot_be_confined(study, member, monkeypatch):
    monkeypatch.setattr(sandbox_check, "_can_confine", lambda: False)
    with pytest.raises(Refused, match="cannot confine"):
        submit(member, study, "return 1")
