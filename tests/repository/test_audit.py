import socket

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Message
from django.db import IntegrityError, connection, transaction
from django.db.migrations.executor import MigrationExecutor
from django.utils import timezone

from repository.audit import triggers
from repository.audit.hash_chain import BrokenChain, verify
from repository.audit.models import Event, Head
from repository.audit.services import Action, record
from repository.environment import mail_settings
from repository.notices import services as notices


@pytest.fixture
def log(db):
    for number in range(4):
        record(None, Action.STUDY_CREATED, "s", count=number, also=("é", 0.1, {2: None}))
    return Event.objects.order_by("pk")


def test_an_intact_log_verifies_against_any_earlier_head(log):
    assert verify(log[1].digest).events == 4


@pytest.mark.parametrize(
    "tamper",
    [
        lambda log: log.filter(pk=log[1].pk).update(details={}),
        lambda log: log.filter(pk=log[3].pk).update(at=timezone.now()),
        lambda log: log[0].delete(),
        lambda log: log[2].delete(),
        lambda log: log[3].delete(),
        lambda log: log.delete(),
        lambda log: (log[3].delete(), Head.objects.update(digest=log[2].digest)),
        lambda log: (log[3].delete(), Head.objects.update(digest="", seal="")),
        lambda log: (log[3].delete(), Head.objects.all().delete()),
        lambda log: Event.objects.create(action="forged", digest=log[3].digest),
    ],
)
def test_tampering_is_found_and_later_events_do_not_heal_it(log, tamper):
    triggers.remove(connection)
    tamper(log)
    for _ in range(2):
        with pytest.raises(BrokenChain):
            verify()
        record(None, Action.STUDY_CREATED)


def test_a_noted_head_shows_a_log_that_was_rolled_back_whole(log):
    earlier = Head.objects.get()
    record(None, Action.STUDY_CREATED)
    noted = verify().head
    triggers.remove(connection)
    log[4].delete()
    earlier.save()
    assert verify().events == 4
    with pytest.raises(BrokenChain, match="lacks the expected head"):
        verify(noted)


def test_migrating_chains_earlier_events_and_makes_the_log_append_only(threads_db):
    old = [("audit", "0001_initial")]
    apps = MigrationExecutor(connection).migrate(old).apps
    for number in range(3):
        apps.get_model("audit", "Event").objects.create(action="a", details={"n": number})
    executor = MigrationExecutor(connection)
    executor.migrate(executor.loader.graph.leaf_nodes())
    record(None, Action.STUDY_CREATED)
    for change in (lambda: Event.objects.update(actor="x"), Event.objects.all().delete):
        with pytest.raises(IntegrityError, match="append-only"), transaction.atomic():
            change()
    assert verify().events == 4


def test_mail_waits_for_a_mail_server_that_is_away(owner, work, settings, monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    monkeypatch.setenv("EARSHARE_MAIL_URL", f"smtp://127.0.0.1:{port}")
    settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
    for name, value in mail_settings(tmp_path).items():
        setattr(settings, name, value)
    notices.notify(owner, "Title\r\nBcc: other@example.org", "Words.", "/accounts/")
    work()
    received = []

    class Inbox(Message):
        def handle_message(self, message):
            received.append(message)

    server = Controller(Inbox(), hostname="127.0.0.1", port=port)
    server.start()
    try:
        for tries in (1, 2):
            later = timezone.now() + tries * notices.RETRY_AFTER
            monkeypatch.setattr(timezone, "now", lambda later=later: later)
            notices.retry_mail()
            work()
    finally:
        server.stop()
    (message,) = received
    assert (message["X-RcptTo"], message["Bcc"]) == (owner.email, None)
