"""Tries a script on simulated participants, in the same sandbox. It costs nothing."""

from collections.abc import Sequence
from dataclasses import asdict
from uuid import UUID

from django.db import transaction

from analytics.sandbox import script_job as sandboxed
from analytics.simulated_participant import simulate_participant
from ingest.errors import InputError
from ingest.hdf5 import recording_chunks
from ingest.stream_kinds import Kind
from policies.access_levels import DATA_TYPES, Level
from policies.release import Release, kept_channels, redact
from policies.release_forms import ReleaseForm
from repository.access.gateway import Access, PrivateView
from repository.accounts.models import User
from repository.errors import NotFound, Refused
from repository.jobs.models import State
from repository.jobs.services import JobKind, enqueue
from repository.queries.models import Trial
from repository.queries.question import Question
from repository.queries.script_job import script_lock
from repository.queries.services import check_can_run_scripts, plan_query

SIMULATED_PARTICIPANTS = 3
MAX_UNFINISHED = 2
MAX_SLOT_S = 20.0
_TRIALS_KEPT = 20


@transaction.atomic
def start_trial(user: User, slugs: Sequence[str], question: Question) -> Trial:
    """Queue a trial on simulated recordings with the listed sensors that the script would see."""
    if not question.script.strip():
        raise InputError("A trial needs a script.")
    check_can_run_scripts()
    accesses, plan = plan_query(user, slugs, question)
    if user.trials.filter(state=State.PENDING).count() >= MAX_UNFINISHED:
        raise Refused("Your earlier trials are still running. Try again when they have finished.")
    request = {
        "script": plan.script,
        "bounds": [[each.low, each.high] for each in plan.bounds],
        "slot_s": plan.slot_s,
        "studies": [
            _schema(access, PrivateView.from_json(plan.views[access.study.slug]))
            for access in accesses
        ],
    }
    user.trials.filter(
        pk__in=list(user.trials.order_by("-created_at").values_list("pk", flat=True)[_TRIALS_KEPT:])
    ).delete()
    trial = user.trials.create(request=request)
    enqueue(JobKind.TRY_SCRIPT, trial.pk)
    return trial


def own_trial(user: User, trial_id: UUID) -> Trial:
    if trial := user.trials.filter(pk=trial_id).first():
        return trial
    raise NotFound("You have no such trial.")


def run(trial_id: str) -> None:
    pending = Trial.objects.filter(pk=trial_id, state=State.PENDING)
    if not (trial := pending.first()):
        return
    request, runs = trial.request, []
    for seed in range(SIMULATED_PARTICIPANTS):
        recordings = _simulated_recordings(request["studies"][seed % len(request["studies"])], seed)
        slot_s = min(request["slot_s"], MAX_SLOT_S)
        with script_lock():
            found = sandboxed.trial_run(
                request["script"], recordings, len(request["bounds"]), slot_s
            )
        pairs = zip(found.value or (), request["bounds"], strict=False)
        clamped = any(not low <= value <= high for value, (low, high) in pairs)
        texts = {name: _storable(getattr(found, name)) for name in ("output", "problem")}
        runs.append(asdict(found) | texts | {"clamped": clamped})
    pending.update(state=State.DONE, runs=runs)


def give_up(trial_id: str) -> None:
    Trial.objects.filter(pk=trial_id, state=State.PENDING).update(state=State.FAILED)


def _schema(access: Access, view: PrivateView) -> dict[str, object]:
    kinds = [
        k for k in access.study.sensors if access.policy.type_of_kind(Kind(k)) in view.data_types
    ]
    return {"slug": access.study.slug, "kinds": kinds, "dropped": sorted(view.dropped)}


def _simulated_recordings(schema: dict[str, list[str]], seed: int) -> list[list[bytes]]:
    files = []
    for recording in simulate_participant(list(map(Kind, schema["kinds"])), seed):
        forms = {}
        for name, stream in recording.named_streams().items():
            kept = kept_channels(stream.kind, stream.channels, schema["dropped"])
            forms[name] = ReleaseForm(
                name, DATA_TYPES[stream.kind], Level.FULL, kept, kind=stream.kind
            )
        labels = frozenset(span.label for span in recording.spans)
        files.append(list(recording_chunks(redact(recording, Release(forms, labels)))))
    return files


def _storable(text: str) -> str:
    """Replace the NULs and lone surrogates that the database would reject."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
