"""A simulated participant with a study's sensors, rates and labels, on which to try code."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from analytics.simulated_study import CADENCES_SPM
from analytics.simulation.body_signals import ecg, emg, skin_conductance
from analytics.simulation.gestures import simulate_head_gestures
from analytics.simulation.sensors import fused_motion
from analytics.simulation.walking import simulate_walk, simulate_walk_audio
from ingest.common_labels.vocabulary import built_in_vocabulary
from ingest.recording import Recording, Span, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

DURATION_S = 30.0
RATES_HZ = {kind: kind.spec.simulation.rate_hz for kind in Kind if kind.spec.simulation}
# By common label.
_GAITS = dict.fromkeys(("walking", "stairs", "stairs_up", "stairs_down"), "walking")
_GAITS |= {"running": "running"}
_GESTURES = {"head_shake": "shake", "look_left": "turn_left", "look_right": "turn_right"}
_GESTURES |= {name: name for name in ("nod", "look_up", "tilt_left", "tilt_right")}


def simulate_participant(
    kinds: Collection[Kind],
    seed: int,
    labels: Sequence[str] = (),
    rates_hz: Mapping[Kind, float] | None = None,
) -> Iterator[Recording]:
    """Simulate an episode for each label, by default a walk and a stand.

    Gait and head gestures are modelled. Any other label gets standing still, and sensors other than
    motion and sound only look plausible.
    """
    rng, rates_hz = np.random.default_rng(seed), {**RATES_HZ, **(rates_hz or {})}
    for label in labels or ("walking", "standing"):
        common = built_in_vocabulary().find(label)
        cadence_spm = rng.normal(*CADENCES_SPM[_GAITS.get(common, "standing")])
        walk = simulate_walk(rng, DURATION_S, cadence_spm, rates_hz[Kind.ACC])
        moved = replace(walk.recording, spans=(Span(0.0, DURATION_S, label),))
        if gesture := _GESTURES.get(common):
            moved = simulate_head_gestures(rng, [gesture] * 8, rate_hz=rates_hz[Kind.ACC])
        streams = {stream.kind: stream for stream in moved.streams}
        for kind in set(kinds) - streams.keys():
            noise = np.random.default_rng([seed, list(Kind).index(kind)])
            if kind is Kind.AUDIO:
                streams[kind] = simulate_walk_audio(noise, walk, rates_hz[kind])
                continue
            if kind.spec.fused_from:
                streams[kind] = fused_motion(kind, streams[Kind.ACC])
                continue
            times_s = np.arange(DURATION_S * rates_hz[kind], dtype=np.float64) / rates_hz[kind]
            samples = _samples(kind, times_s, walk.step_times_s, noise)
            streams[kind] = Stream.timed(kind, samples, times_s)
        chosen = tuple(streams[kind] for kind in Kind if kind in kinds)
        yield Recording(chosen, tuple(replace(span, label=label) for span in moved.spans))


def _samples(kind: Kind, times_s: Floats, steps_s: Floats, rng: np.random.Generator) -> Floats:
    simulation = kind.spec.simulation
    assert simulation
    pulse_hz, steps = rng.uniform(1, 1.4), np.searchsorted(steps_s, times_s)
    signal: list[Floats | float]
    match kind:
        case Kind.PPG:
            signal = [100_000 + 800 * np.sin(2 * np.pi * pulse_hz * times_s)]
        case Kind.EEG:
            signal = [15 * np.sin(2 * np.pi * 10 * times_s), 0.0]
        case Kind.LOCATION:
            signal = [45 + 0.7 * steps / 111_195, 10.0]
        case Kind.HEART_RATE:
            signal = [60 * pulse_hz]
        case Kind.ECG:
            signal = [ecg(times_s, np.arange(0.3, DURATION_S, 1 / pulse_hz))]
        case Kind.EMG:
            signal = [emg(rng, times_s, np.arange(5, 15, 0.7))]
        case Kind.EDA:
            signal = [skin_conductance(times_s, rng.uniform(0, DURATION_S, 3))]
        case Kind.RESPIRATION:
            signal = [np.sin(2 * np.pi * pulse_hz / 4.5 * times_s)]
        case _:
            signal = [*simulation.levels]
    return np.column_stack(
        [each + rng.normal(0, simulation.noise, len(times_s)) for each in signal]
    )
