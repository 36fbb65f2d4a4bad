"""Startup checks: the settings and data that production mode refuses to run with."""

import os
from collections.abc import Iterator
from urllib.parse import urlsplit

from django.conf import settings
from django.core import checks
from django.core.files.storage import storages

from analytics.sandbox.confinement import can_confine
from ingest.errors import InputError
from repository import environment
from repository.accounts.models import DEMO_AFFILIATION, User
from repository.errors import storage_errors
from repository.installation import KEY_FILE_VARIABLE, KEY_VARIABLE
from repository.vault import master_key, replay_log

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def unsafe_settings() -> Iterator[str]:
    installation, broker = settings.INSTALLATION, urlsplit(settings.CELERY_BROKER_URL)
    if not settings.SITE_URL.startswith("https://"):
        yield "EARSHARE_SITE_URL is not an https:// address. Set it to the one that people use."
    if not os.environ.get(KEY_VARIABLE):
        if installation.master_key_file.is_relative_to(installation.root):
            yield (
                "The master key is in the data folder. Move it elsewhere, and set "
                f"{KEY_FILE_VARIABLE}."
            )
        elif installation.master_key_file.stat().st_mode & 0o007:
            yield f"Anyone can read {installation.master_key_file}. Give it the mode 600."
    if any(len(set(key)) < 16 for key in installation.master_keys()):
        yield "The master key is not random. Make one with `openssl rand -hex 32`."
    if "filebased" in settings.EMAIL_BACKEND:
        yield "No mail server is set, so nobody would hear of a withdrawal. Set EARSHARE_MAIL_URL."
    elif not (settings.EMAIL_USE_TLS or settings.EMAIL_USE_SSL or settings.EMAIL_HOST in _LOOPBACK):
        yield "EARSHARE_MAIL_URL would send password resets unencrypted. Use smtp+tls:// or smtps://."
    if settings.DEFAULT_FROM_EMAIL.endswith("@localhost"):
        yield "EARSHARE_MAIL_FROM is not set. Give an address that your mail server may send from."
    if broker.hostname not in _LOOPBACK and broker.password in (None, "", "guest"):
        yield "EARSHARE_BROKER_URL has no password of its own. Give the broker one."
    if 0 < len(settings.METRICS_TOKEN) < 20:
        yield "EARSHARE_METRICS_TOKEN is short enough to guess. Give it 20 characters or more."
    if not can_confine():
        yield "The sandbox cannot confine code. It needs Linux 5.13 with Landlock, and libseccomp."
    messages = checks.run_checks(tags=[checks.Tags.security], include_deployment_checks=True)
    yield from (f"{each.id}: {each.msg}" for each in messages if not each.is_silenced())


def refuse_unsafe_settings() -> None:
    if settings.PRODUCTION and (problems := list(unsafe_settings())):
        raise InputError("Production mode does not start with these settings:", *problems)


def refuse_demo_accounts() -> None:
    demo = User.objects.filter(username__startswith="demo-", affiliation=DEMO_AFFILIATION)
    if settings.PRODUCTION and demo.exists():
        raise InputError("This database has the demo's accounts. Give production one of its own.")


def refuse_other_register() -> None:
    """Refuse a missing or foreign register, as on a machine whose storage differs from the rest."""
    ring = master_key.stored_ring()
    if not (settings.PRODUCTION and ring and ring.register):
        return
    with storage_errors():
        found = replay_log.has_identity(storages["register"], ring.register)
    if not found and environment.choice("EARSHARE_NEW_REGISTER", "no", "yes") == "no":
        raise InputError(
            f"This installation's register is not at {settings.REGISTER_AT}. Give every machine "
            "the same EARSHARE_STORAGE_URL and EARSHARE_REGISTER_URL. If the register is lost, "
            "run `earshare backup` once with EARSHARE_NEW_REGISTER=yes."
        )
