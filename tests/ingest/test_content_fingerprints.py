import re
import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.fingerprints import CHANGES, confused_people, measure_study, study_folders
from ingest import content_fingerprints as module
from ingest.content_fingerprints import content_fingerprints
from ingest.recording import Recording, Stream, UnknownData
from ingest.stream_kinds import Kind
from tests.samples import noise_wav, read, skin_csv, table, track_csv, walk_csv

N = np.arange(3000)


def of(values):
    values = np.asarray(values)
    samples = values[:, None] if values.ndim == 1 else values
    return content_fingerprints(Recording((Stream.regular(Kind.EEG, samples, 100),)))


def of_file(content, **options):
    return content_fingerprints(read(content, **options)[0])


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.fixture(scope="module")
def walk():
    return read(walk_csv(duration_s=40))[0]


# A thousandth of a g is a third of the simulated noise, which is past what rounding may take.
@pytest.mark.parametrize("change", [name for name in CHANGES if name != "%.3f in g, deg/s"])
def test_a_changed_copy_matches(walk, change):
    assert content_fingerprints(walk) & content_fingerprints(CHANGES[change](walk.streams[0]))


@pytest.mark.parametrize("change", ["CRLF and ; or FLAC", "HDF5", "scale, sign, order"])
def test_audio_keeps_its_fingerprints_in_another_format(change):
    audio = read(noise_wav())[0]
    copy = CHANGES[change](audio.streams[0])
    assert content_fingerprints(copy) == content_fingerprints(audio) != frozenset()


def test_other_seeds_never_match():
    people = [of_file(walk_csv(seed=seed)) for seed in range(8)]
    assert all(people)
    assert not any(one & other for one, other in combinations(people, 2))


@pytest.mark.parametrize("noise_counts", [0.4, 1, 3])
def test_a_still_sensor_is_known_by_its_quantized_noise(noise_counts):
    counts, other = ((8192 + noise_counts * noise((1500, 3), seed)).round() for seed in (0, 1))
    converted = (counts[400:] * 9.80665 / 8192).astype(np.float32)
    assert of(counts) & of(converted)
    assert not of(counts) & of(other)


def test_a_wandering_track_matches_and_a_straight_one_has_no_fingerprint():
    track = ((48.1, 11.5) + 2e-5 * noise((600, 2)).cumsum(axis=0)).round(7)
    whole, half = (
        of_file(table("time (s),latitude,longitude", np.arange(len(rows)), *rows.T))
        for rows in (track, track[300:].round(6))
    )
    assert whole & half
    assert not of_file(track_csv())


PREDICTABLE = {
    "silence": np.zeros(3000),
    "constant": np.full(3000, 9.81),
    "saturated": np.clip(50 * np.sin(N / 40) + noise(3000), -1, 1),
    "one spike": (N == 1500) * 1.0,
    "rounded ramp": (N * 0.3713).round(),
    "wrapping counter": N * 7 % 256,
    "jittered clock": 1.7e9 + N / 100 + 0.001 * noise(3000),
    "clock in float32": (5000 + N / 97).astype(np.float32),
    "held readings": np.repeat(noise(30), 100),
    "two tones": np.sin(N / 1.37) + 0.7 * np.sin(N / 3.11),
    "chirp": np.sin(N**2 / 20_000),
    "ringing": np.exp(-N / 500) * np.sin(N / 2.3),
    **{f"period of {n}": np.resize(noise(n), 3000) for n in (2, 7, 50, 333)},
    **{
        f"tone of {counts} counts, {step} rad": (counts * np.sin(step * N)).round()
        for counts in (2, 20, 2000)
        for step in (0.0137, 0.213, 0.871, 2.39)
    },
}


@pytest.mark.parametrize("name", PREDICTABLE)
def test_a_predictable_signal_has_no_fingerprint(name):
    assert not of(PREDICTABLE[name])


def test_a_smooth_unknown_column_has_no_fingerprint():
    assert not of_file(skin_csv())


def test_people_with_the_same_hum_and_little_noise_do_not_match():
    hum = np.sin(2 * np.pi * N / 10) + 0.3 * np.sin(2 * np.pi * N * 0.3)
    for level in (0.001, 0.03, 0.1, 0.3):
        people = [of(hum + level * noise(3000, seed)) for seed in range(4)]
        assert not any(one & other for one, other in combinations(people, 2))


def test_missing_values_are_skipped():
    values = noise(2000)
    spread = np.full(6000, np.nan)
    spread[::3], spread[1] = values, np.inf
    assert of(spread) <= of(values)
    assert of(spread)


@pytest.mark.parametrize(
    "values",
    [np.empty(0), np.ones(1), noise(5), noise(42), np.full(500, np.nan), 1e307 * noise(500)],
)
def test_too_little_or_absurd_data_gives_nothing(values):
    assert of(values) == frozenset()


def test_text_and_unread_files_give_nothing():
    unknown = (UnknownData("whole file"), UnknownData("notes", values=np.array(["a"] * 99, object)))
    assert content_fingerprints(Recording((), unknown=unknown)) == frozenset()


def test_a_short_file_matches_its_trimmed_copy():
    values = noise((80, 6))
    assert of(values) & of(values[10:-10])


def test_a_part_has_every_fingerprint_that_its_source_has_there():
    values = lfilter([1], [1, -0.9], noise(60_000))
    whole = of(values)
    assert whole < of(values[:35_000]) | of(values[25_000:])
    assert 100 < len(whole) < 300


def test_blocks_do_not_change_the_result(monkeypatch):
    values = noise((20_000, 2))
    values[5000:9000, 0] = np.nan
    expected = of(values)
    monkeypatch.setattr(module, "BLOCK_VALUES", 2048)
    assert of(values) == expected


def test_the_cap_keeps_a_subset(monkeypatch):
    everything = of(noise(3000))
    monkeypatch.setattr(module, "MAX_FINGERPRINTS", 10)
    assert of(noise(3000)) == frozenset(sorted(everything)[:10])


def test_samples_in_a_file_are_read_in_bounded_memory(monkeypatch):
    class Generated:
        shape, dtype = (1_000_000, 1), np.dtype(float)

        def __getitem__(self, rows):
            return noise((len(range(*rows.indices(self.shape[0]))), 1), rows.start)

    monkeypatch.setattr(module, "BLOCK_VALUES", 1 << 14)
    tracemalloc.start()
    try:
        found = content_fingerprints(Recording((Stream.regular(Kind.AUDIO, Generated(), 8000),)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found
    assert peak < 4_000_000  # half of the samples


def test_the_stored_format_does_not_change():
    state, values = 1, []
    for _ in range(2000):
        state = state * 48271 % (2**31 - 1)
        values.append(state % 1001 - 500)
    smooth = np.convolve(values, np.convolve(np.ones(9, int), np.ones(9, int)), "valid")
    sparse = np.sign(values) * (np.abs(values) > 450)
    found = [sorted(of(signal)) for signal in (values, smooth, sparse)]
    assert all(re.fullmatch("[0-9a-f]{24}", digest) for each in found for digest in each)
    assert [(len(each), each[0], each[-1]) for each in found] == [
        (89, "00f122c8d307f60d4ce4432f", "fe3001f4b0ee1c2af1d5b61f"),
        (65, "01acdb4da31b6c492fd9de7d", "fdd06b32d6f45c1225cf2d83"),
        (14, "29db30073a2a2317669515cb", "e9e714f8a95cd3aa7120cc49"),
    ]


@pytest.mark.slow
def test_real_people_are_told_apart_and_their_copies_are_found(real_data):
    results = [measure_study(folder, max_changed=1) for folder in study_folders(real_data)]
    assert not confused_people(results)
    counts = [count for result in results for count in result.counts]
    assert counts.count(0) < 0.01 * len(counts)
    for change in ("trimmed", "CRLF and ; or FLAC", "HDF5", "scale, sign, order", "%.4f"):
        assert sum(result.tried[change] for result in results)
        assert not [r.name for r in results if r.matched[change] < r.tried[change]], change
