"""Who may ask, and who gets an exact answer."""

import hashlib
import json
from collections.abc import Sequence
from uuid import UUID

from ingest.stream_kinds import Kind
from policies.access_levels import DATA_TYPES, PARTICIPANTS, Level
from repository.access.gateway import Access, PrivateView
from repository.checkouts.receipts import Received, received_in
from repository.errors import Conflict, Refused
from repository.queries.plan import Plan


def check_published(accesses: Sequence[Access]) -> None:
    if draft := next((each.study for each in accesses if not each.study.published_at), None):
        raise Conflict(f"{draft.slug} is a draft. Publish it first.")


def check_may_ask(accesses: Sequence[Access], plan: Plan) -> None:
    """Refuse a query that the rules forbid, using only public facts so that nothing leaks."""
    for part in plan.parts:
        check_may_ask(accesses, part)
    for access in accesses:
        view, slug = access.private_view(), access.study.slug
        if access.study.embargoed and not access.sees_all:
            raise Refused(f"{slug} is under embargo until {access.study.embargo_until:%d %B %Y}.")
        held = sorted(k for k in _kinds(access, plan) if access.policy.type_of_kind(k) is None)
        if held and not access.sees_all:
            raise Refused(f"The {held[0]} of {slug} is held back until a moderator releases it.")
        needed = types_read(access, plan)
        if plan.script:
            planned = PrivateView.from_json(plan.views[slug])
            needed |= planned.data_types or set(_recorded_types(access))
            if not view.dropped <= planned.dropped:
                raise Refused("Your access has changed since this query. Ask it again.")
        for data_type in sorted(needed):
            if not access.may_query(data_type) or _is_dropped(access, plan, data_type):
                why = [reason.text for reason in access.strictest_decision(data_type).reasons]
                why += [remedy.text for remedy in access.remedies(data_type)]
                raise Refused("\n".join([f"You may not query the {data_type} of {slug}.", *why]))
        if plan.script and not view.data_types:
            raise Refused(f"{slug} has no recordings that a script may see.")


def may_ask(access: Access, plan: Plan) -> bool:
    try:
        check_may_ask([access], plan)
    except Refused:
        return False
    return True


def script_types(access: Access, plan: Plan) -> frozenset[str]:
    """Return the only data types that a built-in script reads. Any other script may read all."""
    view = plan.views[access.study.slug] if plan.built_in else {}
    return frozenset(view.get("data_types", ()))


def for_exact_answers(access: Access) -> Access:
    """Return the access that an exact answer is decided on: as if the user had every data type."""
    # Otherwise an exact answer would get round a rule that keeps data types apart.
    return access.asking_for([*access.policy.data_types, "audio"])


def downloadable_inputs(accesses: Sequence[Access], plan: Plan) -> str | None:
    """Return a digest of an exact answer's inputs, or None if the answer must be private.

    It depends only on what a checkout would show them. So the answer is private if some participant
    would be missing from that, and otherwise leaves out any episode that would be.
    """
    accesses = [for_exact_answers(access) for access in accesses]
    for access in accesses:
        sampled = script_types(access, plan) or (
            access.private_view().data_types if plan.script else _pipeline_types(access, plan)
        )
        if not all(access.could_download(each, Level.REDUCED) for each in sampled):
            return None
        vertical = "motion" in sampled and access.range("motion")[1].settings.vertical_only
        if vertical and (plan.built_in or not plan.script):  # only a script reads that form
            return None
        if plan.label and not any(map(access.could_download, _recorded_types(access))):
            return None
    inputs: list[object] = []
    for access in accesses:
        head_count = access.study.participant_count
        if plan.attributes:
            table = access.table() if access.could_download(PARTICIPANTS, Level.FULL) else None
            titles = {title.strip().casefold() for title in table.form.channels} if table else set()
            if (
                not table
                or len(table.rows) < head_count
                or {a.key for a in plan.attributes} - titles
            ):
                return None
        if plan.measure or plan.script or plan.label:
            episodes = [each for each in access.episodes() if each.release.forms]
            if len({each.episode.participant_id for each in episodes}) < head_count:
                return None
            # The plan has the mapping's version. A new one leaves earlier answers readable.
            inputs.append({str(e.episode.pk): e.release.unmapped().to_json() for e in episodes})
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()


def exact_inputs(access: Access, plan: Plan) -> tuple[set[Received], set[str]]:
    """Return whose data an exact answer is made from, and the data types that it discloses.

    A script can return any sample that it sees, and a filter can single out one person's measure.
    So the analyst counts as having received all of it.
    """
    access, received, types = for_exact_answers(access), set[Received](), set[str]()
    if plan.measure or plan.script or plan.label:
        read = script_types(access, plan) if plan.script else types_read(access, plan)
        for each in access.episodes(read):
            received |= received_in(each.episode.participant_id, each.release)
            types.update(*(stream.discloses for stream in each.streams))
    if plan.attributes and (table := access.table()):
        received |= {Received(UUID(pk), PARTICIPANTS, str(table.form.level)) for pk in table.rows}
    return received, types | {each.data_type for each in received}


def _kinds(access: Access, plan: Plan) -> frozenset[Kind]:
    if plan.scoring:
        return plan.scoring.kinds
    pipeline = plan.pipeline
    return (
        (pipeline.kinds_read(access.study.sensors) or pipeline.inputs) if pipeline else frozenset()
    )


def _pipeline_types(access: Access, plan: Plan) -> set[str]:
    return {access.policy.type_of_kind(kind) or DATA_TYPES[kind] for kind in _kinds(access, plan)}


def _recorded_types(access: Access) -> list[str]:
    return [t for t, held in access.policy.data_types.items() if not held and t != PARTICIPANTS]


def types_read(access: Access, plan: Plan) -> set[str]:
    """Return the data types that the plan reads. A label may come from any file of an episode."""
    labelled = _recorded_types(access) if plan.label and not plan.script else []
    return {*_pipeline_types(access, plan), *labelled, *[PARTICIPANTS] * bool(plan.attributes)}


def _is_dropped(access: Access, plan: Plan, data_type: str) -> bool:
    dropped = {name.casefold() for name in access.private_view().dropped}
    if data_type == PARTICIPANTS:
        used = {PARTICIPANTS, *(f"{PARTICIPANTS}.{each.key}" for each in plan.attributes)}
        return not dropped.isdisjoint(used)
    if plan.signal:
        return plan.measure.partition(".")[2].rpartition("_")[0] in dropped
    kinds = (k for k in _kinds(access, plan) if access.policy.type_of_kind(k) == data_type)
    return any(k == n.split(".")[0] for k in kinds for n in dropped)
