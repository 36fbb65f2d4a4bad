"""The files in deploy/. No container or unit is started: the test runs the commands in them."""

import json
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Sink

from analytics.simulated_study import write_walks
from collectors.client import Client
from tests.end_to_end import services
from tests.end_to_end.cluster import MANAGE, Cluster
from tests.end_to_end.environments import add_dependencies
from tests.end_to_end.round_trip import received, written
from tests.end_to_end.server import clean_environment, wait_for

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
DEPLOY, NOBODY, HOST = ROOT / "deploy", 65534, "127.0.0.2"
UNITS = ("earshare-web.service", "earshare-worker@.service")
SAFE = {
    "EARSHARE_MODE": "production",
    "EARSHARE_SITE_URL": "https://earshare.example.edu",
    "EARSHARE_MAIL_URL": "smtp://127.0.0.1:25",
    "EARSHARE_MAIL_FROM": "earshare@example.edu",
}


@pytest.fixture(scope="module")
def installed():
    """By the Dockerfile's own steps, in a place that any user can read."""
    services.need("root, to become another user", os.geteuid() == 0)
    services.need("caddy and systemd-analyze", all(map(shutil.which, ["caddy", "systemd-analyze"])))
    with tempfile.TemporaryDirectory() as name:
        (place := Path(name)).chmod(0o755)
        (source := place / "source").mkdir()
        for line in (DEPLOY / "Dockerfile").read_text().split("\nFROM ")[1].splitlines():
            verb, *words = shlex.split(line.replace("/opt/earshare", f"{place}/venv")) or [""]
            if verb == "COPY":
                subprocess.run(["cp", "-r", *words[:-1], source / words[-1]], cwd=ROOT, check=True)
            elif verb == "RUN":
                environment = clean_environment(PATH="/usr/bin:/bin")
                subprocess.run(words, cwd=source, env=environment, check=True, umask=0o022)
                if "venv" in words:
                    add_dependencies(place / "venv", "production")
        shutil.rmtree(source)
        yield place


def setting(unit, name):
    return re.search(rf"(?m)^{name}=(.*)$", (DEPLOY / unit).read_text())[1]


def allowed_calls(name):
    if not name.startswith("@"):
        return {name}
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter", name], text=True)
    names = (line.strip() for line in listing.splitlines()[1:])
    return set().union(*(allowed_calls(each) for each in names if each and each[0] != "#"))


def as_the_unit_would(unit):
    """As another user, with no new privileges, and with only the unit's system calls."""
    import pyseccomp

    only = pyseccomp.SyscallFilter(pyseccomp.ERRNO(1))
    for name in set().union(*map(allowed_calls, setting(unit, "SystemCallFilter").split())):
        with suppress(OSError, ValueError):  # it belongs to another architecture
            only.add_rule(pyseccomp.ALLOW, name)
    return {"user": NOBODY, "group": NOBODY, "extra_groups": [], "preexec_fn": only.load}


def test_systemd_accepts_the_units(installed, tmp_path):
    for unit in UNITS:
        text = (DEPLOY / unit).read_text().replace("/opt/earshare", f"{installed}/venv")
        (path := tmp_path / unit.replace("@", "@ingest")).write_text(text)
        done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
        assert (done.returncode, done.stdout + done.stderr) == (0, "")


def commands(source, bind):
    """By name: the arguments after `earshare`."""
    if source == "systemd":
        web, worker = (shlex.split(setting(unit, "ExecStart"))[1:] for unit in UNITS)
        queues = ("ingest", "release", "analytics")
        found = {"web": web} | {q: [word.replace("%i", q) for word in worker] for q in queues}
    else:
        import yaml

        listed = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
        assert all(each["cap_drop"] == ["ALL"] for each in listed.values())
        found = {
            n: each["command"] for n, each in listed.items() if each.get("image") == "earshare"
        }
    return {n: [re.sub(r"^[\d.]+:8000$", bind, word) for word in c] for n, c in found.items()}


@pytest.mark.parametrize(("source", "broker"), [("systemd", "rabbitmq"), ("compose", "redis")])
def test_production_runs_unprivileged_behind_the_proxy(
    source, broker, installed, tmp_path, monkeypatch
):
    (home := installed / source).mkdir()
    os.chown(home, NOBODY, NOBODY)
    (key := home / "master.key").write_text(secrets.token_hex(32))
    os.chown(key, NOBODY, NOBODY)
    key.chmod(0o400)
    port, mail = services.free_port(), Controller(Sink(), "127.0.0.1", services.free_port())
    url = f"https://{HOST}:{port}"
    with ExitStack() as stack:
        mail.start()
        stack.callback(mail.stop)
        settings = SAFE | {
            "EARSHARE_SITE_URL": url,
            "EARSHARE_MAIL_URL": f"smtp://127.0.0.1:{mail.port}",
            "EARSHARE_MASTER_KEY": "",
            "EARSHARE_MASTER_KEY_FILE": str(key),
            "EARSHARE_DATABASE_URL": stack.enter_context(services.new_database()),
            "HOME": "/nonexistent",
            **services.new_bucket(),
            **stack.enter_context(services.new_queues(broker)),
        }
        site = stack.enter_context(Cluster(home, settings, [installed / "venv/bin/earshare"]))
        for name, arguments in commands(source, site.bind).items():
            site.start(name, *arguments, **as_the_unit_would(UNITS[name != "web"]))
        site.wait_until_ready()
        assert {psutil.Process(p.pid).uids().effective for p in site.processes.values()} == {NOBODY}

        options = "admin off", "local_certs", "skip_install_trust", f"default_bind {HOST}"
        lines = "{", *options, "auto_https disable_redirects", "}", f"import {DEPLOY}/Caddyfile"
        (tmp_path / "Caddyfile").write_text("\n".join(lines))
        environment = {"EARSHARE_SITE_URL": url, "EARSHARE_UPSTREAM": site.bind, "HOME": tmp_path}
        caddy, config = shutil.which("caddy"), ("--config", tmp_path / "Caddyfile")
        subprocess.run([caddy, "validate", *config], env=environment, check=True)
        log = stack.enter_context((tmp_path / "proxy.log").open("w"))
        stack.enter_context(
            services.listener([caddy, "run", *config], port, HOST, env=environment, stderr=log)
        )
        wait_for(lambda: list(tmp_path.rglob(f"{HOST}.crt")))
        monkeypatch.setenv("SSL_CERT_FILE", str(next(tmp_path.rglob("root.crt"))))
        for name in ("NO_PROXY", "no_proxy"):
            monkeypatch.setenv(name, HOST)

        owner = Client(url, site.add_user("owner"))
        reader = Client(url, site.add_user("reader", "--tier", "verified"))
        slug = owner.upload(folder := write_walks(tmp_path / "study"), publish=True).study
        assert received(reader, slug) == written(folder)
        script = f"""
def measure(recordings):
    try:
        open({str(key)!r})
    except PermissionError:
        return 1
    return 0
"""
        tried = reader.try_script(script, slug, bounds=(0, 1))
        assert {each.value for each in tried} == {(1,)}

        page = httpx.get(f"{url}/accounts/login/")
        assert "max-age=31536000" in page.headers["Strict-Transport-Security"]
        assert "Secure" in page.headers["Set-Cookie"]
        assert httpx.get(f"{url}/static/earshare.css").status_code == 200
        assert httpx.get(f"http://{site.bind}/").headers["Location"] == f"{url}/"
        lines = list(map(json.loads, site.log.read_text().splitlines()))
        assert [line for line in lines if line["level"] != "info"] == []
        site.kill("web")
        assert httpx.get(f"{url}/my-data/a-secret/", timeout=60).status_code == 503
    assert "a-secret" not in (tmp_path / "proxy.log").read_text()


def test_production_passes_djangos_check_and_refuses_what_is_unsafe(tmp_path):
    site = Cluster(tmp_path, SAFE)
    command = [sys.executable, MANAGE, "check", "--deploy", "--fail-level", "WARNING"]
    subprocess.run(command, env=site.environment("web"), check=True)
    refused = site.operate("serve", "--demo", "--port", 0)
    assert (refused.status, "demo" in refused.err) == (2, True)

    site.settings |= {
        "EARSHARE_SITE_URL": "http://earshare.example.edu",
        "EARSHARE_MASTER_KEY": "00" * 32,
        "EARSHARE_MAIL_URL": "",
        "EARSHARE_METRICS_TOKEN": "short",
    }
    for command in (("web", "--bind", site.bind), ("worker",)):
        refused = site.operate(*command)
        assert refused.status == 2
        for fault in ("SITE_URL", "not random", "MAIL_URL", "METRICS_TOKEN"):
            assert fault in " ".join(refused.err.split())
