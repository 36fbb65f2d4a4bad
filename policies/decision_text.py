"""Describes access decisions in plain words."""

from dataclasses import replace

from policies.access_levels import DATA_TYPES, PARTICIPANTS, Level
from policies.attributes.participant_table import describe_table
from policies.engine import Decision
from policies.redaction.registry import find_transforms
from policies.release import effective_level
from policies.release_forms import DEFAULT_SETTINGS, ReleaseForm


def describe_decision(data_type: str, decision: Decision) -> str:
    if decision.level is Level.AGGREGATE:
        return "only statistics over the whole group, with noise that limits what they reveal"
    form = _any_form(data_type, decision)
    if data_type == PARTICIPANTS and decision.level >= Level.REDUCED:
        return describe_table(form)
    transforms = () if data_type == PARTICIPANTS else find_transforms(form)
    texts = [each.description for each in transforms]
    if transforms and form.level >= Level.REDUCED:
        texts += _faster_kinds(form, max(each.rate_hz for each in transforms))
    return "; ".join(texts) or "nothing"


def decision_level(data_type: str, decision: Decision) -> Level:
    return effective_level(_any_form(data_type, decision))


def _faster_kinds(form: ReleaseForm, usual_hz: float) -> list[str]:
    """Name each kind that goes out faster than the rest of its type, so the text is no less."""
    return [
        f"{kind}, if there is any: {each.description}"
        for kind, data_type in DATA_TYPES.items()
        if data_type == form.data_type
        for each in find_transforms(replace(form, kind=kind))
        if each.rate_hz > usual_hz
    ]


def _any_form(data_type: str, decision: Decision) -> ReleaseForm:
    settings = DEFAULT_SETTINGS if data_type == PARTICIPANTS else decision.settings
    settings = replace(settings, group_size=decision.settings.group_size)
    return ReleaseForm(data_type, data_type, decision.form_level, ("any",), settings)
