from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.study.manifest import Consent, Environment
from policies.access_levels import ACCOUNT_TIERS, BUILT_IN_TYPES, Level, Tier
from policies.access_remedies import Step, find_remedies
from policies.custom_data_types import TypePolicy
from policies.engine import decide, decide_range
from policies.presets import Presets, read_presets, write_presets
from policies.request_facts import RequestFacts
from policies.rules import default_rules, parse_rules, rules_from
from policies.study_policy import check_names, parse_study_policy

LAB = RequestFacts("motion", Environment.LAB, Consent.SHARE, Tier.MEMBER, episode_s=60, rate_hz=100)
TYPES = [*BUILT_IN_TYPES, "eeg"]
COLUMNS = {"motion": ["acc", "acc.x", "gyro"], "audio": ["audio"], "location": []}
thorough = settings(max_examples=400)


def some(*values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=3, unique=True)


lengths, rates = st.sampled_from([1, 60, 3600, 3601]), st.sampled_from([1, 50, 200, 201, 8000])
facts = st.builds(
    RequestFacts,
    st.sampled_from(["motion", "motion", *TYPES]),
    st.sampled_from(Environment),
    st.sampled_from([Consent.SHARE] * 3 + [Consent.AGGREGATE]),
    st.sampled_from(Tier),
    episode_s=lengths,
    rate_hz=rates,
    bone_conduction=st.booleans(),
    same_institution=st.none() | st.booleans(),
    country=st.sampled_from([None, "DE", "US"]),
    country_listed=st.sampled_from([True, True, False]),
    agreements=st.frozensets(st.sampled_from("ab")),
    has=st.frozensets(st.sampled_from(TYPES), max_size=2),
)
on_data = {
    "data_type": some(*TYPES),
    "environment": some(*map(str, Environment)),
    "consent": some(*map(str, Consent)),
    "episode_up_to_s": lengths,
    "episode_over_s": lengths,
    "rate_up_to_hz": rates,
    "rate_over_hz": rates,
}
on_requester = {
    "tier": some(*map(str, ACCOUNT_TIERS)),
    "same_institution": st.booleans(),
    "country_listed": st.booleans(),
    "country_not_in": some("DE", "US"),
    "lacks_agreement": some("a", "b"),
    "approved_proposal": st.booleans(),
    "has": some(*TYPES),
}
level = st.sampled_from(list(map(str, Level)))
levels = level | st.fixed_dictionaries(dict.fromkeys(map(str, ACCOUNT_TIERS), level))
transforms = {
    "max_rate_hz": rates,
    "reduced_rate_hz": rates,
    "coordinate_decimals": st.integers(0, 4),
    "trim_m": st.sampled_from([0, 200, 900]),
    "group_size": st.integers(1, 9),
    "vertical_only": st.booleans(),
}
effects = {
    "at_most": levels,
    "drop": some("acc", "acc.x", "audio", "audio.ch1"),
    "require": st.sampled_from(["proposal", {"agreement": "a"}]),
}


def few(options, least=0):
    keys = st.lists(st.sampled_from(list(options)), min_size=least, max_size=2, unique=True)
    return keys.flatmap(lambda chosen: st.fixed_dictionaries({k: options[k] for k in chosen}))


effects["transform"] = few(transforms, 1)
limits = st.builds(dict, few(effects, 1), when=few(on_data | on_requester))
grants = st.builds(
    lambda types, more, grant: {"when": more | {"data_type": types}, "grant": grant},
    on_data["data_type"],
    few(on_data | on_requester),
    levels,
)


def accepted(entries, prefix):
    """Loosening rules are drawn too, so the parser's refusals are part of what is tested."""
    rules = []
    for number, entry in enumerate(entries):
        try:
            rules += rules_from([entry | {"id": f"{prefix}{number}", "reason": "r"}], "test")
        except InputError:
            continue
    return tuple(rules)


own_rules = st.lists(limits, max_size=5).map(lambda entries: accepted(entries, "own"))
any_rules = st.lists(limits | grants, max_size=6).map(
    lambda entries: default_rules() + accepted(entries, "any")
)


@pytest.mark.parametrize(
    ("data_type", "environments", "episode_s", "expected"),
    [
        ("motion", "lab", 3600, "reduced full full"),
        ("motion", "lab", 3601, "aggregate reduced full"),
        ("motion", "workplace public home", 60, "aggregate reduced full"),
        ("audio", "lab", 9000, "features reduced full"),
        ("audio", "workplace public home", 60, "aggregate features reduced"),
        ("physiology", "lab workplace public home", 60, "aggregate features full"),
        ("air", "lab", 60, "aggregate reduced full"),
        ("air", "workplace public home", 60, "aggregate features reduced"),
        ("location", "lab workplace public home", 60, "aggregate features reduced"),
        ("participants", "lab workplace public home", 0, "aggregate reduced full"),
        ("eeg", "lab home", 60, "none none none"),
    ],
)
def test_the_default_rules(data_type, environments, episode_s, expected):
    for place in environments.split():
        case = replace(LAB, data_type=data_type, environment=place, episode_s=episode_s)
        found = [decide(default_rules(), replace(case, tier=tier)).level for tier in Tier]
        assert " ".join(map(str, found)) == f"none {expected}"


@thorough
@given(facts, any_rules, st.randoms())
def test_the_order_of_rules_never_matters(case, rules, random):
    assert decide(random.sample(rules, len(rules)), case) == decide(rules, case)


@thorough
@given(facts, any_rules)
def test_a_higher_tier_never_gets_less(case, rules):
    unconfirmed = replace(case, same_institution=None, country=None, country_listed=False)
    ladder = [replace(unconfirmed, tier=Tier.MEMBER), *(replace(case, tier=t) for t in Tier)]
    member, visitor, *higher = (decide(rules, each) for each in ladder)
    assert visitor.level is Level.NONE
    for lower, upper in zip([member, *higher], higher, strict=False):
        assert upper.gives_as_much_as(lower)


@thorough
@given(facts, any_rules, own_rules)
def test_a_contributors_rule_never_loosens(case, platform, own):
    assert decide(platform, case).gives_as_much_as(decide(platform + own, case))


@thorough
@given(facts, any_rules)
def test_no_match_gives_nothing(case, rules):
    others = [rule for rule in rules if not (rule.grants and rule.matches(case))]
    decision = decide(others, case)
    assert (decision.level, decision.reasons[0].rule) == (Level.NONE, "no-rule")
    assert decide([], case).level is Level.NONE


@thorough
@given(facts, any_rules)
def test_the_public_range_spans_every_episode(case, rules):
    least, most = decide_range(rules, case)
    decision = decide(rules, case)
    assert least.level <= decision.level <= most.level
    assert most.with_speech >= decision.with_speech


@given(facts)
def test_aggregate_consent_caps_and_never_grants(case):
    shared = decide(default_rules(), replace(case, consent=Consent.SHARE))
    capped = decide(default_rules(), replace(case, consent=Consent.AGGREGATE))
    assert capped.level == min(shared.level, Level.AGGREGATE)


@given(facts, any_rules)
def test_every_decision_names_its_rules(case, rules):
    decision = decide(rules, case)
    assert decision.reasons
    assert set(decision.applied) == {rule.id for rule in rules if rule.matches(case)}


@pytest.mark.parametrize(
    ("rate_hz", "bone", "level"),
    [(200, False, Level.FULL), (201, False, Level.REDUCED), (100, True, Level.REDUCED)],
)
def test_motion_that_can_carry_speech_follows_the_audio_rules(rate_hz, bone, level):
    case = replace(LAB, tier=Tier.VERIFIED, rate_hz=rate_hz, bone_conduction=bone)
    assert decide(default_rules(), case).level is level
    approved = replace(case, tier=Tier.APPROVED)
    assert decide(default_rules(), approved).level is Level.FULL
    assert decide(default_rules(), replace(approved, environment="home")).level is level
    for effect in ('drop="audio"', "transform={max_rate_hz=80}", 'at_most="reduced"'):
        own = parse_rules(
            f'[[rules]]\nid="a"\nreason="r"\nwhen={{data_type="audio"}}\n{effect}', ""
        )
        assert decide(default_rules() + own, approved).level is level


def test_a_group_size_also_holds_for_those_who_would_get_exact_values():
    own = parse_rules('[[rules]]\nid="a"\nreason="r"\ntransform={group_size=10}', "")
    for data_type, level in [("participants", Level.REDUCED), ("motion", Level.FULL)]:
        case = replace(LAB, data_type=data_type, tier=Tier.APPROVED)
        assert decide(default_rules() + own, case).level is level


def test_remedies_are_the_steps_that_would_really_help():
    def remedies(presets, case, asked_with=frozenset()):
        rules = default_rules() + parse_study_policy(write_presets("", presets, COLUMNS)).rules
        return [(r.step, r.subject, r.enough) for r in find_remedies(rules, case, asked_with)]

    verify, propose = (Step.VERIFY, "", True), (Step.PROPOSE, "", True)
    assert remedies(Presets(), LAB) == [verify, propose]
    assert remedies(Presets(), replace(LAB, tier=Tier.VERIFIED)) == []
    assert remedies(Presets(), replace(LAB, consent=Consent.AGGREGATE)) == []
    assert remedies(Presets(outside_rate_hz=25), replace(LAB, same_institution=False)) == []
    guarded = Presets(guarded_columns=("gyro",), agreement_text="Words.", proposal_first=True)
    assert remedies(guarded, LAB) == [propose, (Step.AGREE, "columns", False)]
    both = replace(LAB, data_type="audio", tier=Tier.APPROVED, has=frozenset({"location"}))
    apart = Presets(keep_audio_from_location=True)
    assert remedies(apart, both, both.has) == [(Step.LEAVE_OUT, "location", True)]
    assert remedies(apart, both) == []


def test_presets_come_back_from_their_rules_and_leave_other_rules_alone():
    own = '[[rules]]\nid = "mine"\nat_most = "reduced"\nreason = "Mine."\n'
    presets = Presets(25.0, ("acc.x", "audio"), 'Say "yes".\nTwice.', True, True)
    text = write_presets(own, presets, COLUMNS)
    assert read_presets(text, COLUMNS) == presets
    assert write_presets(text, Presets(), COLUMNS).count("id =") == 1
    assert read_presets(text.replace('"aggregate"', '"none"'), COLUMNS) is None


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('at_most="none"\nwhen={enviroment="lab"}', "condition 'enviroment'"),
        ('at_most="none"\nwhen={environment="garden"}', "garden"),
        ('at_most="most"', "'most' is not one of"),
        ('grant="full"', "must name its data_type"),
        ('grant="full"\nwhen={data_type="audio"}', "can only tighten"),
        ('at_most={member="full",verified="none",approved="full"}', "higher tier"),
        ('at_most="none"\nwhen={tier="verified"}', "higher tier"),
        ('at_most="none"\nwhen={country_not_in="Atlantis"}', "not a country"),
        ('at_most="none"\nunless={}', "unless"),
        ("transform={group_size=2}", "group_size must be a whole number from 6"),
        ("transform={reduced_rate_hz=500}", "belongs to a grant"),
        ("transform={max_rate_hz=nan}", "max_rate_hz must be"),
        ('require={agreement="other"}', "no agreement 'other'"),
        ('drop="gyr"', "no column 'gyr' to drop. Use: acc"),
        ('drop="gyro"\nwhen={data_type="audio"}', "no column 'gyro'"),
        ('at_most="none"\nwhen={has="locaton"}', "'locaton' is not a data type"),
        ("", "needs an effect"),
    ],
)
def test_a_rule_that_is_not_understood_or_would_loosen_is_refused(body, cause):
    with pytest.raises(InputError, match=cause):
        check_names(parse_study_policy(f'[[rules]]\nid="a"\nreason="r"\n{body}'), COLUMNS)


@pytest.mark.parametrize("name", ["audio", "unknown", "Two words", ""])
def test_a_moderator_cannot_write_over_a_built_in_type(name):
    full = dict.fromkeys(map(str, ACCOUNT_TIERS), "full")
    with pytest.raises(InputError, match="cannot be called"):
        TypePolicy(name, "Why.", full, full, 10).rules()
