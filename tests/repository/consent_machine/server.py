"""Acts on the real services as the contributor, the participants, the analysts and the operator."""

import shutil
import time
from decimal import Decimal
from hashlib import sha256
from itertools import count
from types import SimpleNamespace

from django.core.files.storage import storages
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from ingest.errors import InputError
from repository.accounts.models import User
from repository.accounts.services import add_user
from repository.audit import triggers
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout
from repository.errors import Conflict
from repository.jobs.models import Job
from repository.operations.backup import Backup, back_up
from repository.operations.restore import restore_backup
from repository.participants.services import participants_of, say_who_is_who
from repository.queries import budget_settings, measure_cache, script_job
from repository.queries.question import Question
from repository.queries.services import ask_question, collect
from repository.studies.services import delete_draft, replace_manifest
from repository.uploads import chunks
from repository.uploads.originals import complete_files
from repository.uploads.services import start_ingest
from repository.vault import master_key, replay_log
from repository.worker.runner import run_job
from repository.workflows import change_policy, new_version, publish, widen_consent
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.participant_data import own_data
from repository.workflows.withdraw import withdraw
from tests.repository.consent_machine import recordings
from tests.repository.consent_machine.model import TIERS
from tests.samples import recordings_in

_EFFECTS = {
    "reduced": 'at_most = "reduced"',
    "20 Hz": "transform = { max_rate_hz = 20 }",
    "aggregate": 'at_most = "aggregate"',
    "none": 'at_most = "none"',
}
_SLOT_S = 60  # never waited for, and long enough for a busy machine


def skip_waiting_and_measuring(monkeypatch):
    """Leave out the padding of a script's time, and the pipelines, which no query here uses."""
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda seconds: None)
    monkeypatch.setattr(script_job, "time", clock)
    monkeypatch.setattr(script_job, "_on_schedule", lambda planned_at: timezone.now())
    monkeypatch.setattr(measure_cache, "_rounded_up", lambda began_at: began_at)
    monkeypatch.setattr(measure_cache, "PIPELINES", {})


class Server:
    """A new installation. It empties the database and the storage that the tests share."""

    def __init__(self, backup_folder):
        _empty("default", "register")
        shutil.rmtree(backup_folder, ignore_errors=True)
        replay_log.ensure_register()
        add_user("owner", affiliation="North University")
        for tier in TIERS:
            add_user(tier, tier, affiliation="South Institute" if tier == "verified" else "")
        self.backup, self.questions = Backup.at(str(backup_folder)), count()

    @property
    def owner(self):
        return _user("owner")

    def upload(self, folder, origin):
        """Publish a separate study, and return its slug."""
        draft = new_version.start_study(self.owner, recordings.manifest_of(folder), origin)
        # So that the budget refuses a query before the analyst's allowance does.
        budget_settings.set_budget(self.owner, draft.slug, allowance=Decimal(1000))
        return self._publish(draft, folder)

    def add_version(self, slug, folder):
        draft = new_version.new_version(self.owner, slug)
        _work()
        replace_manifest(self.owner, draft.slug, recordings.manifest_of(folder))
        return self._publish(draft, folder)

    def _publish(self, draft, folder):
        owner, files = self.owner, recordings.files_of(folder)
        for path, file in complete_files(draft).items():
            if path not in files:
                chunks.remove_file(owner, file.pk)
            elif file.details.sha256 == sha256(files[path]).hexdigest():
                del files[path]
        for path, content in files.items():
            chunks.receive_file(owner, draft.slug, path, len(content), [content])
        start_ingest(owner, draft.slug)
        _work()
        try:
            try:
                return publish.publish(owner, draft.slug).slug
            except Conflict:
                self._say_who_is_who(draft.slug)
                return publish.publish(owner, draft.slug).slug
        except (Conflict, InputError):
            delete_draft(owner, draft.slug)
            raise
        finally:
            _work()

    def _say_who_is_who(self, slug):
        """Answer truthfully, but only what the server asks."""
        preview = publish.preview_publishing(self.owner, slug)
        earlier = {recordings.person_named(name): name for name in preview.missing}
        answers = {n: earlier.get(recordings.person_named(n), "new") for n in preview.unknown}
        say_who_is_who(self.owner, slug, answers)

    def participant(self, slug, person):
        everyone = participants_of(self.owner, slug)
        return next(each for each in everyone if recordings.person_named(each.name) == person)

    def narrow(self, slug, person):
        narrow_consent(self.participant(slug, person), None)

    def agree_to_share(self, slug, person):
        widen_consent.agree_to_share(self.participant(slug, person))

    def declare_consent(self, slug, person):
        widen_consent.declare_new_consent(self.owner, slug, [self.participant(slug, person).name])

    def declare_for_everyone(self, slug):
        widen_consent.declare_new_consent(self.owner, slug, everyone=True)

    def declare_new_text(self, slug):
        widen_consent.declare_new_text(self.owner, slug)

    def withdraw(self, slug, person):
        """Withdraw a person, and return the tiers whose analyst was told to delete their data."""
        before = {tier: _deletion_notices(tier) for tier in TIERS}
        withdraw(self.participant(slug, person), None)
        _work()
        return {tier for tier in TIERS if _deletion_notices(tier) > before[tier]}

    def set_rules(self, slug, rules):
        text = rules and f'[[rules]]\nid = "own"\n{_EFFECTS[rules]}\nreason = "Asked for."'
        change_policy.set_rules(self.owner, slug, text)

    def set_budget(self, slug, epsilon):
        budget_settings.set_budget(self.owner, slug, epsilon=Decimal(epsilon))

    def sign(self, slug):
        change_policy.record_signed_consent(self.owner, slug)

    def check_out(self, slug, tier):
        checkout = create_checkout(_user(tier), [slug], Selection(), accept_terms=True)
        _work()
        return checkout.pk

    def download(self, checkout, tier):
        files = release_files(_user(tier), checkout)
        return recordings.identify(recordings_in({f.name: b"".join(f.chunks) for f in files}))

    def ask(self, slug, tier, epsilon, private):
        """Run a script that reports whose samples it sees. No two count as the same question."""
        script = f"{recordings.SCRIPT}\nNUMBER = {next(self.questions)}\n"
        bounds = recordings.SCRIPT_BOUNDS
        question = Question(script=script, bounds=bounds, slot_s=_SLOT_S, private=private)
        query = ask_question(_user(tier), [slug], question, Decimal(epsilon))
        _work()
        result = collect(_user(tier), query.pk)
        assert result.state == "done"
        return result

    def receipts_on_page(self, slug, person):
        return {(tier, got.startswith("motion (full")) for tier, got in self._page(slug, person)}

    def exact_answers_on_page(self, slug, person):
        return {tier for tier, got in self._page(slug, person) if "exact answer" in got}

    def _page(self, slug, person):
        tiers = {_user(tier).credentials: tier for tier in TIERS}
        for each in own_data(self.participant(slug, person)).recipients:
            yield from ((tiers[each.who], got) for got in each.got if got.startswith("motion"))

    def back_up(self):
        back_up(self.backup)

    def restore(self):
        """Lose the database and the vault, and restore them with the register."""
        _empty("default")
        restore_backup(self.backup)
        _work()


def _user(name):
    return User.objects.get(username=name)


def _deletion_notices(tier):
    return _user(tier).notices.filter(subject__startswith="Delete").count()


def _work():
    for _ in range(20):
        if not (jobs := list(Job.objects.order_by("pk"))):
            return
        for job in jobs:
            run_job(job.pk)
            assert not Job.objects.filter(pk=job.pk, attempts=1).exists(), f"{job.kind} failed"
    raise AssertionError("The jobs never end.")


def _empty(*places):
    triggers.remove(connection)
    call_command("flush", verbosity=0, interactive=False, inhibit_post_migrate=True)
    triggers.install(connection)
    master_key.reload_keys()
    for place in places:
        shutil.rmtree(storages[place].location, ignore_errors=True)
