"""Kinds with a redaction of their own stay useful, and give back nothing that a rule removes."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from analytics.simulated_participant import simulate_participant
from analytics.simulation import body_signals
from ingest import recording as model
from ingest.recording import Recording, Stream, UnknownData
from ingest.stream_kinds import MOTION_KINDS, Kind
from ingest.study.manifest import Consent, Environment
from policies.access_levels import ACCOUNT_TIERS, Level, Tier
from policies.access_range import TierAccess
from policies.decision_text import describe_decision
from policies.engine import decide, decide_range
from policies.presets import Presets, write_presets
from policies.request_facts import RequestFacts
from policies.rules import default_rules
from policies.signed_consent import SignedConsent
from policies.speech_removal import remove_speech
from policies.study_policy import parse_study_policy
from tests.policies.releasing import release_to

LAB = RequestFacts("", Environment.LAB, Consent.SHARE, Tier.APPROVED, episode_s=60)
HOME = replace(LAB, environment=Environment.HOME)


def rules_with(body):
    return default_rules() + parse_study_policy(f'[[rules]]\nid="a"\nreason="r"\n{body}').rules


def preset_rules(**chosen):
    return default_rules() + parse_study_policy(write_presets("", Presets(**chosen), {})).rules


def released(*streams, level="reduced", facts=LAB, rules=None):
    rules = rules or rules_with(f'at_most="{level}"')
    recording = release_to(facts, rules, Recording(streams))[1]
    return recording.named_streams() | {each.name: each for each in recording.series}


def clock(duration_s, rate_hz):
    return np.arange(duration_s * rate_hz) / rate_hz


def stream(kind, values, times_s):
    return Stream.timed(kind, np.reshape(values, (len(times_s), -1)), times_s)


def noise(times_s, size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(times_s))


def ecg(bpm, rate_hz, duration_s=120):
    """A lead with uneven beats, noise, a wandering baseline and mains hum."""
    times_s = clock(duration_s, rate_hz)
    beats_s = np.cumsum(np.random.default_rng(bpm).normal(1, 0.04, 4 * duration_s)) * 60 / bpm
    beats_s = beats_s[beats_s < duration_s - 0.5]
    faults = 0.4 * np.sin(1.5 * times_s) + 0.1 * np.sin(2 * np.pi * 50 * times_s)
    lead = body_signals.ecg(times_s, beats_s) + faults + noise(times_s, 0.03)
    return stream(Kind.ECG, lead, times_s), beats_s


@pytest.mark.parametrize("rate_hz", [130, 1000])
def test_reduced_ecg_keeps_every_beat_to_within_5_ms(rate_hz):
    lead, beats_s = ecg(75, rate_hz)
    slow = released(lead, facts=HOME)["ecg"]
    assert slow.rate_hz == 50
    fine = signal.resample_poly(slow.values[:, 0], 20, 1)
    fine = signal.sosfiltfilt(signal.butter(2, 8, "high", fs=1000, output="sos"), fine)
    peaks, _ = signal.find_peaks(fine, height=0.5 * fine.max(), distance=300)
    np.testing.assert_allclose(peaks / 1000, beats_s, atol=0.005)


@pytest.mark.parametrize("bpm", [40, 75, 180])
@pytest.mark.parametrize(("rate_hz", "gain"), [(130, 1), (500, -4000)])
def test_ecg_features_have_the_heart_rate_whatever_the_scale(bpm, rate_hz, gain):
    lead, _ = ecg(bpm, rate_hz)
    found = released(replace(lead, samples=gain * lead.values), level="features")
    assert set(found) == {"ecg_features", "ecg_rate"}
    assert found["ecg_rate"].values[:, 0] == pytest.approx([bpm] * 2, rel=0.02)


@pytest.mark.parametrize("per_minute", [6, 15, 40])
def test_respiration_keeps_its_breaths(per_minute):
    times_s = clock(120, 50)
    breaths = np.sin(2 * np.pi * per_minute / 60 * times_s)
    found = released(stream(Kind.RESPIRATION, breaths + noise(times_s, 0.2), times_s))
    assert found["respiration_rate"].values[:, 0].tolist() == [per_minute] * 2
    slow = found["respiration"]
    assert np.corrcoef(slow.values[:, 0], np.interp(slow.times_s, times_s, breaths))[0, 1] > 0.99


@pytest.mark.parametrize("kind", [Kind.ECG, Kind.RESPIRATION])
def test_no_rate_is_made_up_from_noise_a_flat_line_or_missing_values(kind):
    times_s = clock(1200, 100)
    channels = [noise(times_s, 1), np.full(len(times_s), 3.3), np.full(len(times_s), np.nan)]
    found = released(stream(kind, np.column_stack(channels), times_s), level="features")
    assert found[f"{kind}_rate"].values.shape == (20, 3)
    assert np.isnan(found[f"{kind}_rate"].values).all()


def test_a_gap_does_not_slow_the_heart_rate():
    lead, _ = ecg(75, 130, duration_s=60)
    kept = (lead.times_s < 10) | (lead.times_s > 30)
    found = released(stream(Kind.ECG, lead.values[kept], lead.times_s[kept]), level="features")
    assert found["ecg_rate"].values[0, 0] == pytest.approx(75, abs=2)


@pytest.mark.parametrize("level", ["reduced", "full"])
def test_emg_from_a_home_keeps_each_chew_and_nothing_of_a_voice(level):
    times_s, chews_s = clock(30, 1000), np.arange(2, 12, 0.7)
    muscle = body_signals.emg(np.random.default_rng(0), times_s, chews_s) + noise(times_s, 0.005)
    syllables = np.sin(2 * np.pi * 3 * times_s) ** 2 * (times_s > 15) * (times_s < 28)
    voice = syllables * np.sin(2 * np.pi * 110 * times_s)
    found = released(stream(Kind.EMG, muscle + voice, times_s), level=level, facts=HOME)
    assert max(each.rate_hz for each in found.values()) <= 50
    envelope = found["emg_envelope"]
    active = envelope.values[:, 0] > 5 * np.median(envelope.values)
    onsets_s = envelope.times_s[1:][active[1:] & ~active[:-1]]
    np.testing.assert_allclose(onsets_s, chews_s, atol=0.21)


def test_emg_that_is_an_envelope_already_is_only_slowed():
    times_s = clock(30, 20)
    found = released(stream(Kind.EMG, 1 + np.sin(times_s), times_s))
    assert set(found) == {"emg", "emg_features"}
    assert np.ptp(found["emg"].values) == pytest.approx(2, abs=0.02)


def test_reduced_eda_keeps_the_size_of_each_response():
    times_s, responses_s = clock(120, 32), np.array([20.0, 55.0, 90.0])
    skin = body_signals.skin_conductance(times_s, responses_s)
    slow = released(stream(Kind.EDA, skin, times_s))["eda"]
    peaks, _ = signal.find_peaks(slow.values[:, 0], prominence=0.1)
    assert slow.times_s[peaks] == pytest.approx(responses_s + 1.5, abs=0.5)
    assert slow.values[peaks, 0] - 4 == pytest.approx(skin.max() - 4, rel=0.05)


def test_reduced_spo2_keeps_the_depth_of_a_short_desaturation():
    times_s = clock(300, 1)
    dip = 97 - 5 * np.exp(-0.5 * ((times_s - 150) / 6) ** 2)
    slow = released(stream(Kind.SPO2, dip, times_s))["spo2"]
    assert (slow.rate_hz, slow.values.min()) == (0.25, pytest.approx(92, abs=0.3))


def turning(times_s):
    return Rotation.from_euler("zx", np.column_stack([2 * times_s, 0.3 * np.sin(5 * times_s)]))


def quaternions(rotations, times_s):
    signs = np.random.default_rng(0).choice([-1, 1], (len(times_s), 1))
    return stream(Kind.ORIENTATION, np.roll(rotations.as_quat(), 1, axis=1) * signs, times_s)


@pytest.mark.parametrize(
    "lower",
    [
        lambda fast: released(fast)["orientation"],
        lambda fast: released(fast, level="full", facts=HOME)["orientation"],
        lambda fast: released(fast, rules=rules_with("transform={max_rate_hz=20}"))["orientation"],
        lambda fast: remove_speech(Recording((fast,))).streams[0],
    ],
    ids=["reduced", "the speech rule", "a rate limit", "before uploading"],
)
def test_a_slower_orientation_is_the_same_rotation_across_sign_flips(lower, monkeypatch):
    monkeypatch.setattr(model, "BLOCK_VALUES", 1000)
    times_s = clock(20, 400)
    fast = quaternions(turning(times_s), times_s)
    fast.samples[1000], fast.samples[3000] = np.nan, 0
    slow = lower(fast)
    present = np.isfinite(slow.values).all(axis=1)
    assert slow.rate_hz <= 50
    assert (~present).sum() <= 2
    assert np.linalg.norm(slow.values[present], axis=1) == pytest.approx(1)
    found = Rotation.from_quat(np.roll(slow.values[present], -1, axis=1))
    errors = (found * turning(slow.times_s[present]).inv()).magnitude()
    assert np.degrees(errors[20:-20].max()) < 0.1


def test_orientation_features_measure_turning_and_not_sign_flips():
    times_s = clock(120, 50)
    yaw = np.where(times_s < 60, 0, 0.2 * np.sin(2 * np.pi * times_s))
    head = Rotation.from_rotvec(np.outer(yaw, [0, 0, 1])) * Rotation.from_rotvec([1, 2, 0])
    (series,) = released(quaternions(head, times_s), level="features").values()
    assert series.units == ("rad",)
    assert series.values[:, 0] == pytest.approx([0, 0.2 / np.sqrt(2)], abs=1e-3)


@pytest.fixture(scope="module")
def motion():
    return next(simulate_participant(MOTION_KINDS, seed=1)).streams


@pytest.mark.parametrize(
    ("cap", "expected"), [("full", "acc_vertical"), ("features", "acc_features")]
)
def test_vertical_only_lets_no_fused_motion_out(motion, cap, expected):
    rules = preset_rules(vertical_motion_only=True) + rules_with(f'at_most="{cap}"')[-1:]
    assert set(released(*motion, rules=rules)) == {expected}


@pytest.mark.parametrize(
    ("dropped", "expected"),
    [
        ("acc", {"gyro": "xyz", "mag": "xyz"}),
        ("acc.z", {"acc": "xy", "gyro": "xyz", "mag": "xyz", "user_acc": "xy"}),
        ("mag", {"acc": "xyz", "gyro": "xyz", "user_acc": "xyz"}),
        ("orientation.w", {"acc": "xyz", "gyro": "xyz", "mag": "xyz", "user_acc": "xyz"}),
    ],
)
def test_fused_motion_does_not_give_a_dropped_channel_back(motion, dropped, expected):
    found = released(*motion, rules=rules_with(f'drop="{dropped}"'))
    assert {name: "".join(each.channels) for name, each in found.items()} == expected


def test_air_from_a_home_keeps_the_exposure_and_loses_the_moments():
    times_s = clock(7200, 1)
    co2 = stream(Kind.CO2, 470 + times_s / 6 + noise(times_s, 10), times_s)
    found = released(co2, level="full", facts=HOME)
    minutes = found["co2"]
    assert np.array_equal(minutes.times_s, 60 * np.arange(120))
    assert minutes.values[:, 0] == pytest.approx(475 + minutes.times_s / 6, rel=0.05)
    assert len(np.unique(minutes.values)) < 70
    (hours,) = released(co2, facts=replace(HOME, tier=Tier.VERIFIED)).values()
    assert hours.values.tolist() == [[770, 1100], [1400, 1700]]


def test_fast_light_from_a_home_loses_its_flicker():
    times_s = clock(60, 1000)
    light = stream(Kind.LIGHT, 300 + 50 * np.sin(2 * np.pi * 160 * times_s), times_s)
    assert released(light, level="full", facts=HOME)["light"].values.tolist() == [[300]]


def test_a_limit_on_location_covers_the_air():
    air = replace(LAB, data_type="air")
    assert (
        decide(rules_with('when={data_type="location"}\nat_most="none"'), air).level is Level.NONE
    )
    apart = preset_rules(keep_audio_from_location=True)
    for asked, had, level in [
        ("air", "audio", Level.AGGREGATE),
        ("audio", "air", Level.AGGREGATE),
        ("air", "location", Level.FULL),
    ]:
        assert decide(apart, replace(LAB, data_type=asked, has=frozenset([had]))).level is level


def test_a_stored_rule_may_share_its_id_with_a_default_for_air():
    own = parse_study_policy('[[rules]]\nid="air-lab"\nreason="r"\nat_most="features"').rules
    assert decide(default_rules() + own, replace(LAB, data_type="air")).level is Level.FEATURES


def test_a_signed_text_holds_ecg_to_the_rate_that_it_states():
    rules, table = rules_with('at_most="reduced"'), []
    for tier in ACCOUNT_TIERS:
        least, most = decide_range(rules, replace(LAB, data_type="physiology", tier=tier))
        table.append(TierAccess("physiology", least, most, (), tier, most))
    assert "ecg, if there is any: at most 50 Hz" in describe_decision("physiology", most)
    signed = SignedConsent.of("Words.", "2026-01-01", table, Decimal(1), more=True)

    def rate_hz():
        bound = (*rules, *signed.rules(["physiology"]))
        return released(ecg(75, 130, duration_s=20)[0], rules=bound)["ecg"].rate_hz

    assert rate_hz() == 50
    for stored in signed.limits["physiology"].values():
        del stored["rates_by_kind"]  # as when the text said 10 Hz of all physiology
    assert rate_hz() == 10
    assert signed.limit("air", Tier.APPROVED).level is Level.NONE


def test_a_column_reviewed_under_a_kinds_name_does_not_replace_its_stream():
    times_s = clock(10, 4)
    column = UnknownData("eda", "", noise(times_s, 1), times_s)
    recording = Recording((stream(Kind.EDA, 4 + times_s, times_s),), unknown=(column,))
    found = release_to(LAB, default_rules(), recording, columns_as="physiology")[1]
    assert [*found.named_streams(), found.series[0].name] == ["eda", "eda_2"]


@pytest.mark.parametrize("kind", ["orientation", "ecg", "emg", "respiration", "co2"])
@pytest.mark.parametrize(
    "times_s",
    [np.zeros(1), np.arange(3) / 1000, np.arange(20) * 300.0, np.append(clock(15, 120), 200)],
    ids=["one sample", "a moment", "very slow", "a stray last sample"],
)
@pytest.mark.parametrize("value", [0.0, 0.5, np.nan])
def test_a_degenerate_stream_still_gives_a_release(kind, times_s, value):
    width = len(Kind(kind).spec.channels) or 1
    found = released(stream(Kind(kind), np.full((len(times_s), width), value), times_s))
    assert bool(found) != (kind == "orientation" and len(times_s) == 3)  # too short to filter
    assert all(
        each.values.shape == (len(each.times_s), len(each.channels)) for each in found.values()
    )
