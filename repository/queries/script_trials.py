"""Tries a script or a model on simulated participants, in the same sandbox. It costs nothing."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any
from uuid import UUID

from django.db import transaction

from analytics.sandbox import script_job as sandboxed
from analytics.simulated_participant import simulate_participant
from ingest.errors import InputError
from ingest.hdf5 import recording_chunks
from ingest.recording import Recording
from ingest.stream_kinds import Kind
from ingest.windows.sensors import kind_of
from policies.access_levels import DATA_TYPES, Level
from policies.release import Release, kept_channels, redact
from policies.release_forms import ReleaseForm
from repository.access.gateway import Access, PrivateView
from repository.accounts.models import User
from repository.catalogue.facets import public_rates
from repository.errors import NotFound, Refused
from repository.jobs.models import State
from repository.jobs.services import JobKind, enqueue
from repository.queries import submitted_files
from repository.queries.models import Trial
from repository.queries.plan import Plan
from repository.queries.public_labels import labels_are_listed, listed_labels, may_have_class
from repository.queries.question import Question
from repository.queries.sandbox_check import check_can_run_scripts
from repository.queries.script_job import script_lock
from repository.queries.services import plan_query

SIMULATED_PARTICIPANTS = 3
MAX_UNFINISHED = 2
MAX_SLOT_S = 20.0
_TRIALS_KEPT = 20
_MAX_LABELS = 12
_MAX_RATE_HZ = 48_000.0


def start_trial(user: User, slugs: Sequence[str], question: Question) -> Trial:
    """Queue a trial on simulated recordings like those that the script or model would see."""
    if not (question.script.strip() or question.model):
        raise InputError("A trial needs a script or a model.")
    check_can_run_scripts()
    accesses, plan = plan_query(user, slugs, question)
    if user.trials.filter(state=State.PENDING).count() >= MAX_UNFINISHED:
        raise Refused("Your earlier trials are still running. Try again when they have finished.")
    request = {
        "script": plan.script,
        "bounds": [[each.low, each.high] for each in plan.bounds],
        "slot_s": plan.slot_s,
        "studies": [_schema(access, plan) for access in accesses],
        "files": dict(plan.files),
        "built_in": plan.built_in,
    }
    user.trials.filter(
        pk__in=list(user.trials.order_by("-created_at").values_list("pk", flat=True)[_TRIALS_KEPT:])
    ).delete()
    with transaction.atomic():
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
    if (files := submitted_files.read_files(request.get("files", {}))) is None:
        give_up(trial_id)
        return
    extras = sandboxed.Extras(files, request.get("built_in", False))
    for seed in range(SIMULATED_PARTICIPANTS):
        recordings = _simulated_recordings(request["studies"][seed % len(request["studies"])], seed)
        slot_s = min(request["slot_s"], MAX_SLOT_S)
        with script_lock():
            found = sandboxed.trial_run(
                request["script"], recordings, len(request["bounds"]), slot_s, extras
            )
        pairs = zip(found.value or (), request["bounds"], strict=False)
        clamped = any(value < low or value > high for value, (low, high) in pairs)
        values = [None if math.isnan(each) else each for each in found.value or ()] or None
        texts = {name: _storable(getattr(found, name)) for name in ("output", "problem")}
        runs.append(asdict(found) | texts | {"clamped": clamped, "value": values})
    pending.update(state=State.DONE, runs=runs)


def give_up(trial_id: str) -> None:
    Trial.objects.filter(pk=trial_id, state=State.PENDING).update(state=State.FAILED)


def _schema(access: Access, plan: Plan) -> dict[str, object]:
    view = PrivateView.from_json(plan.views[access.study.slug])
    kinds = [
        k for k in access.study.sensors if access.policy.type_of_kind(Kind(k)) in view.data_types
    ]
    return {
        "slug": access.study.slug,
        "kinds": kinds,
        "dropped": sorted(view.dropped),
        "labels": _labels(access, plan)[:_MAX_LABELS],
        "sensors": list(plan.scoring.sensors) if plan.scoring else [],
        "rates_hz": public_rates(access.study),
    }


def _labels(access: Access, plan: Plan) -> list[str]:
    """List the labels to simulate: the study's public ones, or else those that a model knows."""
    classes = [
        c for c in (plan.scoring.classes if plan.scoring else ()) if may_have_class(access, c)
    ]
    if not labels_are_listed(access):
        return classes
    own = access.study.facets.filter(name="label").order_by("value").values_list("value", flat=True)
    labels = list(own) or listed_labels(access.study)
    return classes if classes and len(labels) > _MAX_LABELS else labels


def _simulated_recordings(schema: dict[str, Any], seed: int) -> list[list[bytes]]:
    files = []
    kinds = list(map(Kind, schema["kinds"]))
    rates_hz = {Kind(k): min(hz, _MAX_RATE_HZ) for k, hz in schema.get("rates_hz", {}).items()}
    for recording in simulate_participant(kinds, seed, schema.get("labels", ()), rates_hz):
        recording, forms = _with_streams_named(recording, schema.get("sensors", ())), {}
        for name, stream in recording.named_streams().items():
            kept = kept_channels(stream.kind, stream.channels, schema["dropped"])
            forms[name] = ReleaseForm(
                name, DATA_TYPES[stream.kind], Level.FULL, kept, kind=stream.kind
            )
        labels = frozenset(span.label for span in recording.spans)
        files.append(list(recording_chunks(redact(recording, Release(forms, labels)))))
    return files


def _with_streams_named(recording: Recording, sensors: Sequence[str]) -> Recording:
    """Copy streams to the ears that a model names, as in `acc_right` or `acc_bone`."""
    streams = list(recording.streams)
    for name in sorted({each.partition(".")[0] for each in sensors}):
        kind, words = kind_of(name), name.split("_")
        if kind and name != kind and (stream := recording.stream(kind)):
            side = next((each for each in ("left", "right") if each in words), "")
            streams.append(replace(stream, side=side, bone_conduction="bone" in words))
    return replace(recording, streams=tuple(streams))


def _storable(text: str) -> str:
    """Replace the NULs and lone surrogates that the database would reject."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
