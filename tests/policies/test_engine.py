from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.problems import InputError
from ingest.study.manifest import Consent, Environment
from policies.engine import decide, decide_stream
from policies.levels import Level, Tier
from policies.rules import Facts, default_rules, parse_rules

LAB = Facts("motion", Environment.LAB, Consent.SHARE, Tier.MEMBER, episode_s=60)
facts = st.builds(
    Facts,
    st.sampled_from(["motion", "audio", "eeg", "unknown"]),
    st.sampled_from(Environment),
    st.sampled_from(Consent),
    st.sampled_from(Tier),
    st.floats(0, 10_000),
)


@pytest.mark.parametrize(
    ("environment", "episode_s", "levels"),
    [
        ("lab", 3600, "none reduced full full"),
        ("lab", 3601, "none aggregate reduced full"),
        ("workplace", 60, "none aggregate reduced full"),
        ("public", 60, "none aggregate reduced full"),
        ("home", 60, "none aggregate reduced full"),
    ],
)
def test_the_default_motion_rules(environment, episode_s, levels):
    case = replace(LAB, environment=Environment(environment), episode_s=episode_s)
    found = [decide(default_rules(), replace(case, tier=tier)).level for tier in Tier]
    assert " ".join(map(str, found)) == levels


@given(facts)
def test_aggregate_consent_caps_and_never_grants(case):
    shared = decide(default_rules(), replace(case, consent=Consent.SHARE))
    capped = decide(default_rules(), replace(case, consent=Consent.AGGREGATE))
    assert capped.level == min(shared.level, Level.AGGREGATE)


@given(facts, st.permutations(default_rules()))
def test_the_order_of_rules_never_matters(case, rules):
    assert decide(rules, case) == decide(default_rules(), case)


@given(facts)
def test_a_data_type_without_a_rule_gets_nothing(case):
    decision = decide(default_rules(), replace(case, data_type="sweat"))
    assert (decision.level, decision.reasons[0].rule) == (Level.NONE, "no-rule")


@pytest.mark.parametrize(
    ("rate_hz", "bone", "level"),
    [(200, False, Level.FULL), (201, False, Level.REDUCED), (100, True, Level.REDUCED)],
)
def test_motion_that_can_carry_speech_follows_the_audio_rules(rate_hz, bone, level):
    verified = replace(LAB, tier=Tier.VERIFIED)
    assert decide_stream(default_rules(), verified, rate_hz, bone).level is level
    audio = '[[rules]]\nid="a"\nreason="r"\nwhen={data_type="audio"}\ngrant="full"'
    rules = default_rules() + parse_rules(audio, "test")
    assert decide_stream(rules, verified, rate_hz, bone).level is Level.FULL


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('at_most="none"\nwhen={enviroment="lab"}', "condition enviroment"),
        ('at_most="none"\nwhen={environment="garden"}', "garden"),
        ('at_most="most"', "'most' is not one of"),
        ('grant="full"', "must name its data_type"),
        ('at_most={member="full",verified="none",approved="full"}', "higher tier"),
        ('at_most="none"\nunless={}', "unless"),
        ("", "either grant or at_most"),
    ],
)
def test_a_rule_that_is_not_understood_is_refused(body, cause):
    with pytest.raises(InputError, match=cause):
        parse_rules(f'[[rules]]\nid="a"\nreason="r"\n{body}', "rules.toml")
