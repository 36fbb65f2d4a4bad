"""Describes access decisions in plain words."""

from dataclasses import replace

from policies.access_levels import PARTICIPANTS, Level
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
    return "; ".join(each.description for each in transforms) or "nothing"


def decision_level(data_type: str, decision: Decision) -> Level:
    return effective_level(_any_form(data_type, decision))


def _any_form(data_type: str, decision: Decision) -> ReleaseForm:
    settings = DEFAULT_SETTINGS if data_type == PARTICIPANTS else decision.settings
    settings = replace(settings, group_size=decision.settings.group_size)
    return ReleaseForm(data_type, data_type, decision.form_level, ("any",), settings)
