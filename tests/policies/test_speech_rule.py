"""Whatever is sampled fast enough to carry speech falls under the audio rules."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from ingest.recording import Recording, Stream, UnknownData
from ingest.stream_kinds import Kind
from ingest.study.manifest import Consent, Environment
from policies.access_levels import ACCOUNT_TIERS, Level, Tier
from policies.access_range import TierAccess
from policies.access_remedies import Step, find_remedies
from policies.consent_text import draft_consent
from policies.custom_data_types import TypePolicy
from policies.engine import decide, decide_range
from policies.redaction.downsampling import limit_rate
from policies.release import Release
from policies.request_facts import RequestFacts
from policies.rules import default_rules, parse_rules
from policies.speech_removal import recording_may_hold_speech, remove_speech
from tests.policies.releasing import release_to

HOME = RequestFacts("", Environment.HOME, Consent.SHARE, Tier.APPROVED, episode_s=60)
LAB = replace(HOME, environment=Environment.LAB)
LEVELS = {"member": "features", "verified": "reduced", "approved": "full"}
# A moderator's type whose reduced form would still be fast enough for speech.
RULES = default_rules() + TypePolicy("eeg", "Why.", LEVELS, LEVELS, 1000).rules()
# test_kind_redactions.py has the air, which nobody gets whole from a home, and quaternions.
SENSORS = [
    kind
    for kind in Kind
    if kind.spec.data_type not in ("audio", "location", "air") and kind is not Kind.ORIENTATION
]
TIMES_S = np.arange(8000) / 1000


def voiced(times_s):
    """A pulse, and a voice that would fold down to 10 Hz without a filter."""
    return np.sin(2 * np.pi * 1.2 * times_s) + np.sin(2 * np.pi * 160 * times_s)


def sensor(kind, times_s=TIMES_S):
    return Stream.timed(kind, np.tile(voiced(times_s)[:, None], 3), times_s)


def assert_pulse_without_voice(times_s, values):
    assert np.diff(times_s).min() == pytest.approx(1 / 50)
    inner = slice(50, -50)
    np.testing.assert_allclose(values[inner], np.sin(2 * np.pi * 1.2 * times_s[inner]), atol=0.01)


@pytest.mark.parametrize("kind", SENSORS)
def test_a_fast_stream_is_whole_only_for_those_who_may_have_audio(kind):
    recording = Recording((sensor(kind),))
    (decision,), released = release_to(HOME, RULES, recording)
    assert (decision.level, decision.decision.level) == (Level.REDUCED, Level.REDUCED)
    assert decision.decision.reasons[0].rule.endswith("carries-speech")
    assert decision.discloses == {kind.spec.data_type}
    assert_pulse_without_voice(released.streams[0].times_s, released.streams[0].values[:, 0])

    (decision,), released = release_to(LAB, RULES, recording)
    assert decision.discloses == {kind.spec.data_type, "audio"}
    assert np.array_equal(released.streams[0].values, recording.streams[0].values)


@pytest.mark.parametrize("kind", SENSORS)
def test_a_stream_at_200_hz_is_left_alone(kind):
    (decision,), released = release_to(HOME, RULES, Recording((sensor(kind, TIMES_S[::5]),)))
    assert (decision.level, released.streams[0].rate_hz) == (Level.FULL, 200)
    assert "audio" not in decision.discloses


@pytest.mark.parametrize("data_type", ["motion", "physiology", "eeg"])
def test_a_fast_reviewed_column_is_reduced_as_a_stream_is(data_type):
    recording = Recording((), unknown=(UnknownData("strain", "", voiced(TIMES_S), TIMES_S),))
    (series,) = release_to(HOME, RULES, recording, columns_as=data_type)[1].signals
    assert_pulse_without_voice(series.times_s, series.values[:, 0])


def test_a_moderators_reduced_rate_is_under_the_rule_too():
    recording = Recording((sensor(Kind.EEG, np.arange(16_000) / 4000),))
    (decision,), released = release_to(replace(LAB, tier=Tier.VERIFIED), RULES, recording)
    assert released.streams[0].rate_hz == 50
    assert decision.decision.reasons[-1].rule == "carries-speech"

    cap = 'id="a"\nreason="r"\nwhen={data_type="eeg"}\nat_most="reduced"'
    (decision,), released = release_to(LAB, RULES + parse_rules(f"[[rules]]\n{cap}", ""), recording)
    assert (released.streams[0].rate_hz, decision.discloses) == (1000, {"eeg", "audio"})


@pytest.mark.parametrize(
    "times_s",
    [
        np.concatenate([np.arange(3000) / 25, 120 + np.arange(2000) / 4000]),
        (10 * np.arange(6)[:, None] + np.arange(1000) / 4000).ravel(),
    ],
    ids=["a fast stretch in a slow stream", "bursts that average under 200 Hz"],
)
def test_the_fastest_stretch_counts(times_s):
    assert len(times_s) / times_s[-1] < 200
    column = UnknownData("strain", "", voiced(times_s), times_s)
    recording = Recording((sensor(Kind.PPG, times_s),), unknown=(column,))
    released = release_to(HOME, RULES, recording, columns_as="physiology")[1]
    assert [np.diff(each.times_s).min() for each in released.signals] == pytest.approx([0.02] * 2)


def test_a_rule_that_keeps_audio_from_location_covers_fast_physiology():
    apart = 'id="a"\nreason="r"\nwhen={data_type="audio",has="location"}\nat_most="none"'
    rules = RULES + parse_rules(f"[[rules]]\n{apart}", "")
    both = replace(LAB, data_type="physiology", rate_hz=4000, has=frozenset({"location"}))
    assert decide(rules, both).level is Level.REDUCED
    (remedy,) = find_remedies(rules, both, both.has)
    assert (remedy.step, remedy.level) == (Step.LEAVE_OUT, Level.FULL)


@pytest.mark.parametrize("data_type", ["motion", "physiology", "eeg"])
def test_the_public_range_includes_fast_streams(data_type):
    for facts, least in ((HOME, Level.REDUCED), (LAB, Level.FULL)):
        found = decide_range(RULES, replace(facts, data_type=data_type))
        assert [each.level for each in found] == [least, Level.FULL]


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        (HOME, "Whatever is said above, others get it at no more than 50 Hz"),
        (LAB, "whose proposal we have approved may get it with the speech in it"),
    ],
)
def test_the_consent_text_says_who_could_hear_speech(facts, words):
    table = []
    for tier in ACCOUNT_TIERS:
        least, most = decide_range(RULES, replace(facts, data_type="physiology", tier=tier))
        table.append(TierAccess("physiology", least, most, (), tier, most))
    assert words in draft_consent("A study", table, (), Decimal(1), more_may_follow=False)


def bone(low_band):
    """A bone-conduction sensor under gravity, with a voice and a 9 Hz wave of the given size."""
    values = np.sin(2 * np.pi * 160 * TIMES_S) + low_band * np.sin(2 * np.pi * 9 * TIMES_S)
    # Some of these lie midway between two steps.
    samples = values[:, None] + np.linspace(9.7, 9.8, 3)
    return replace(Stream.timed(Kind.ACC, samples, TIMES_S), bone_conduction=True)


@pytest.mark.parametrize("route", ["the speech rule", "its own level", "the recorder"])
def test_reduced_bone_conduction_loses_faint_traces_and_keeps_movement(route):
    def reduce(stream):
        if route == "the recorder":
            return remove_speech(Recording((stream,))).streams[0]
        facts = HOME if route == "the speech rule" else replace(LAB, tier=Tier.MEMBER)
        (decision,), released = release_to(facts, RULES, Recording((stream,)))
        assert "rounded to a tenth" in decision.outputs[0].description
        return released.streams[0]

    faint, inner = bone(0.02), slice(50, -50)
    assert limit_rate(faint, 50).values[inner].std(axis=0).min() > 0.01
    assert np.ptp(reduce(faint).values[inner], axis=0).max() == 0
    moving = bone(3)
    expected = limit_rate(moving, 50).values
    np.testing.assert_allclose(reduce(moving).values, expected, atol=0.25)


def test_a_checkout_that_was_prepared_without_rounding_is_no_longer_allowed():
    (decision,), _ = release_to(HOME, RULES, Recording((bone(1),)))
    now = Release({"acc_bone": decision.form})
    stored = now.to_json()
    assert now.covers(Release.from_json(stored))
    del stored["forms"]["acc_bone"]["settings"]["rounded"]
    assert not now.covers(Release.from_json(stored))


@pytest.mark.parametrize("kind", SENSORS)
def test_the_recorder_reduces_every_fast_stream(kind):
    slow = sensor(kind, TIMES_S[::5])
    recording = Recording((sensor(kind), slow))
    reduced = remove_speech(recording)
    assert recording_may_hold_speech(recording)
    assert not recording_may_hold_speech(reduced)
    assert_pulse_without_voice(reduced.streams[0].times_s, reduced.streams[0].values[:, 0])
    assert reduced.streams[1] is slow


def test_the_recorder_reduces_fast_unknown_columns():
    fast = UnknownData("strain", "", voiced(TIMES_S), TIMES_S)
    others = (
        UnknownData("battery", "%", np.arange(8), TIMES_S[::1000]),
        UnknownData("note", "", np.array(["a", "b"], object), TIMES_S[:2]),
        UnknownData("photo.jpg"),
    )
    recording = Recording((), unknown=(fast, *others))
    reduced = remove_speech(recording)
    assert recording_may_hold_speech(recording)
    assert not recording_may_hold_speech(reduced)
    assert_pulse_without_voice(reduced.unknown[0].times_s, reduced.unknown[0].values)
    assert reduced.unknown[1:] == others
