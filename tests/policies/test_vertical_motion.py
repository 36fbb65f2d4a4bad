"""`vertical_only`: the slow vertical acceleration in place of all motion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import reidentification
from ingest.errors import InputError
from ingest.recording import Recording, Span, Stream, UnknownData
from ingest.stream_kinds import GRAVITY, Kind
from ingest.study.manifest import Consent, Environment
from policies.access_levels import Level, Tier
from policies.decision_text import describe_decision
from policies.engine import decide_range
from policies.presets import Presets, read_presets, write_presets
from policies.release import Release
from policies.request_facts import RequestFacts
from policies.rules import default_rules, parse_rules
from policies.study_policy import parse_study_policy
from tests.policies.releasing import plan_for, release_to

APPROVED = RequestFacts("", Environment.LAB, Consent.SHARE, Tier.APPROVED, episode_s=60)
PRESET = parse_study_policy(write_presets("", Presets(vertical_motion_only=True), {})).rules
RULES = default_rules() + PRESET
TIMES_S = np.arange(2000) / 100


def rule(body):
    return parse_rules(f'[[rules]]\nid="vertical-motion-only"\nreason="r"\n{body}', "")


def wave(hz, size, times_s=TIMES_S):
    return size * np.sin(2 * np.pi * hz * times_s)


def walk(tilt=(0, 0, 0), times_s=TIMES_S):
    """A bounce at 1.8 Hz, with a sway to the side and a jolt that is too fast to be kept."""
    up = GRAVITY + wave(1.8, 4, times_s) + wave(4.5, 2, times_s)
    upright = np.column_stack([wave(1, 2, times_s), 0 * up, up])
    return Stream.timed(Kind.ACC, Rotation.from_rotvec(tilt).apply(upright), times_s)


def every_sensor():
    others = (
        Stream.timed(kind, walk().values, TIMES_S) for kind in (Kind.GYRO, Kind.MAG, Kind.PPG)
    )
    bone = replace(walk(), bone_conduction=True)
    columns = (UnknownData("roll", "m/s^2", wave(1, 1), TIMES_S),)
    return Recording((walk(), bone, *others), unknown=columns)


def names_in(released):
    return sorted([*released.named_streams(), *(each.name for each in released.series)])


@pytest.mark.parametrize("tilt", [(0, 0, 0), (0.4, -0.9, 2), (3, 0, 0)])
@pytest.mark.parametrize("rate_hz", [25, 100, 1600])
def test_only_the_slow_bounce_is_left_however_the_sensor_is_worn(tilt, rate_hz):
    recording = Recording((walk(tilt, np.arange(20 * rate_hz) / rate_hz),))
    (decision,), released = release_to(APPROVED, RULES, recording)
    (series,) = released.signals
    assert (series.name, series.channels, series.rate_hz) == ("acc_vertical", ("vertical",), 6)
    (announced,) = decision.outputs
    assert (announced.name, announced.rate_hz) == (series.name, series.rate_hz)
    assert (decision.level, decision.discloses) == (Level.REDUCED, {"motion"})
    expected = wave(1.8, 4, series.times_s)
    np.testing.assert_allclose(series.values[20:-20, 0], expected[20:-20], atol=0.55)
    assert np.array_equal(series.values, series.values.round())


def test_gaps_stay_and_nothing_is_made_up_where_there_is_no_gravity():
    stream = walk(times_s=np.concatenate([TIMES_S, 60 + TIMES_S]))
    stream.samples[500:600, 0] = np.nan
    stream.samples[2000:] = 0
    (series,) = release_to(APPROVED, RULES, Recording((stream,)))[1].signals
    times_s, missing = series.times_s, np.isnan(series.values[:, 0])
    assert not ((times_s > 20) & (times_s < 59.9)).any()
    assert np.array_equal(missing, ((times_s > 4.99) & (times_s < 5.99)) | (times_s > 50))


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (PRESET, ["acc_vertical", "ppg"]),
        (rule("transform={max_rate_hz=1000}"), ["acc_vertical", "ppg"]),
        (rule('drop="acc.x"'), ["ppg"]),
        (rule('at_most="features"'), ["acc_bone_features", "acc_features", "ppg_features"]),
        (rule('at_most="aggregate"'), []),
    ],
)
def test_no_other_motion_goes_out_and_the_strictest_of_all_rules_holds(other, expected):
    for rules in (RULES + other, other + RULES):
        assert names_in(release_to(APPROVED, rules, every_sensor(), "motion")[1]) == expected


def test_a_lower_rate_lowers_it_further():
    rules = RULES + rule("transform={max_rate_hz=2}")
    assert release_to(APPROVED, rules, Recording((walk(),)))[1].series[0].rate_hz == 2


def test_a_rule_without_conditions_changes_only_motion():
    rules = default_rules() + rule("transform={vertical_only=true}")
    decisions, released = release_to(APPROVED, rules, every_sensor())
    assert names_in(released) == ["acc_vertical", "ppg"]
    assert decisions[-1].level is Level.FULL


def test_labels_of_a_file_with_a_gyroscope_go_out_only_if_they_would_without_the_rule():
    spans = (Span(2, 5, "walk", ("acc", "gyro")),)
    recording = Recording((walk(), Stream.timed(Kind.GYRO, walk().values, TIMES_S)), spans)
    assert release_to(APPROVED, RULES, recording)[1].spans == (
        Span(2, 5, "walk", common="walking"),
    )
    assert not release_to(APPROVED, RULES + rule('drop="gyro"'), recording)[1].spans


def test_it_ends_prepared_checkouts_and_lifting_it_does_not():
    member = replace(APPROVED, tier=Tier.MEMBER)
    before, after = (plan_for(member, each, every_sensor())[1] for each in (default_rules(), RULES))
    assert Release.from_json(after.to_json()) == after
    assert before.covers(after)
    assert not after.covers(Release({"acc": before.forms["acc"]}))


def test_the_public_range_has_the_looser_form_as_its_most():
    rules = default_rules() + rule("when={episode_up_to_s=60}\ntransform={vertical_only=true}")
    least, most = decide_range(rules, replace(APPROVED, data_type="motion", tier=Tier.MEMBER))
    assert describe_decision("motion", most) == "at most 50 Hz, anti-aliased"
    assert least.level is Level.AGGREGATE


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("transform={vertical_only=false}", "can only be true"),
        ("transform={vertical_only=1}", "can only be true"),
        ('transform={vertical_only=true}\nwhen={data_type="audio"}', "form of motion"),
        ("transform={vertical_only=true}\nwhen={rate_over_hz=60}", "may not depend on a rate"),
    ],
)
def test_a_rule_that_would_not_hold_is_refused(body, cause):
    with pytest.raises(InputError, match=cause):
        rule(body)


def test_the_preset_comes_back_from_its_rule():
    presets = Presets(outside_rate_hz=4, vertical_motion_only=True)
    text = write_presets("", presets, {})
    assert read_presets(text, {}) == presets
    assert write_presets(text, Presets(), {}) == ""


@pytest.mark.slow
def test_it_names_far_fewer_people_and_still_tells_activities_apart(real_data):
    forms = {name: reidentification.OFFERED[name] for name in ("reduced", "vertical_only")}
    reduced, vertical = reidentification.measure(real_data / "glasses-activity", forms).values()
    assert reduced.seen > 0.8
    assert vertical.seen < reduced.seen / 2
    assert vertical.unseen < 0.2
    assert vertical.activity > reduced.activity - 0.05
