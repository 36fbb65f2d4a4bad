"""A simulated participant with a study's sensors, on which to try a script."""

from collections.abc import Collection, Iterator

import numpy as np

from analytics.simulated_study import CADENCES_SPM
from analytics.simulation.walking import simulate_walk, simulate_walk_audio
from ingest.recording import Kind, Recording, Span, Stream
from ingest.timing import Floats

DURATION_S = 30.0
RATES_HZ = {
    Kind.ACC: 100.0,
    Kind.MAG: 50.0,
    Kind.PRESSURE: 25.0,
    Kind.TEMPERATURE: 1.0,
    Kind.HEART_RATE: 1.0,
    Kind.PPG: 50.0,
    Kind.AUDIO: 8000.0,
    Kind.EEG: 250.0,
    Kind.LOCATION: 1.0,
}


def simulate_participant(kinds: Collection[Kind], seed: int) -> Iterator[Recording]:
    """A walk and a stand. Motion and sound are modelled; the rest only looks plausible."""
    rng = np.random.default_rng(seed)
    for activity in ("walking", "standing"):
        cadence_spm = rng.normal(*CADENCES_SPM[activity])
        walk = simulate_walk(rng, DURATION_S, cadence_spm, RATES_HZ[Kind.ACC])
        streams = {stream.kind: stream for stream in walk.recording.streams}
        for kind in set(kinds) - streams.keys():
            noise = np.random.default_rng([seed, list(Kind).index(kind)])
            if kind is Kind.AUDIO:
                streams[kind] = simulate_walk_audio(noise, walk, RATES_HZ[kind])
                continue
            times_s = np.arange(DURATION_S * RATES_HZ[kind], dtype=np.float64) / RATES_HZ[kind]
            samples = _samples(kind, times_s, walk.step_times_s, noise)
            streams[kind] = Stream.timed(kind, samples, times_s)
        chosen = tuple(streams[kind] for kind in Kind if kind in kinds)
        yield Recording(chosen, (Span(0.0, DURATION_S, activity),))


def _samples(kind: Kind, times_s: Floats, steps_s: Floats, rng: np.random.Generator) -> Floats:
    pulse_hz, steps = rng.uniform(1, 1.4), np.searchsorted(steps_s, times_s)
    signal: list[Floats | float]
    match kind:
        case Kind.PPG:
            signal, noise = [100_000 + 800 * np.sin(2 * np.pi * pulse_hz * times_s)], 20.0
        case Kind.EEG:
            signal, noise = [15 * np.sin(2 * np.pi * 10 * times_s), 0.0], 8.0
        case Kind.LOCATION:
            signal, noise = [45 + 0.7 * steps / 111_195, 10.0], 1e-5
        case Kind.MAG:
            signal, noise = [20.0, 2.0, -43.0], 0.4
        case Kind.PRESSURE:
            signal, noise = [101_325.0], 2.0
        case Kind.HEART_RATE:
            signal, noise = [60 * pulse_hz], 1.5
        case _:
            signal, noise = [36.6], 0.02
    return np.column_stack([each + rng.normal(0, noise, len(times_s)) for each in signal])
