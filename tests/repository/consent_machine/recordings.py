"""Tiny recordings whose samples say whose they are, even after redaction."""

from functools import cache

import numpy as np

from tests.samples import HEADER, manifest, table

PEOPLE, TAKES = 4, 2
NAMINGS = ("P{:02}", "sub-{:02}", "wearer{}")
TRIMS = (slice(None), slice(100, None), slice(None, -100))
SAVED_AS = ("as recorded", "other line ends", "in g")
_RATE_HZ, _SAMPLES, _GRAVITY = 100, 500, 9.80665

# The same reading as `identify`. Each person's run reports the rate of each take in their own slot.
SCRIPT = f"""
import numpy as np

def measure(recordings):
    seen = [0.0] * {PEOPLE}
    for recording in recordings:
        for stream in recording.streams:
            person, take, _ = np.median(np.asarray(stream.values), axis=0).round()
            seen[int(person)] += round(stream.rate_hz) * 1000 ** int(take)
    return seen
"""
SCRIPT_BOUNDS = [(0, 1000**TAKES)] * PEOPLE


def name_of(person, folder):
    return NAMINGS[folder.naming].format(person)


def person_named(name):
    return int(name[-1])


def manifest_of(folder):
    return manifest(consent=folder.consent, environment=folder.environment, epsilon=folder.epsilon)


def files_of(folder):
    files, rows = {}, ["participant,consent"]
    for person, takes in folder.takes.items():
        name = name_of(person, folder)
        rows.append(f"{name},{'aggregate' if person in folder.aggregate_only else 'share'}")
        for take in takes:
            path = f"{name}/{('walk', 'run')[take]}.csv"
            files[path] = _csv(person, take, folder.trim, SAVED_AS[folder.saved_as])
    return files | {"participants.csv": "\n".join(rows).encode()}


def identify(recordings):
    """Return the rate of each person's takes in a download. Two axes' offsets name them."""
    seen = {}
    for stream in (stream for each in recordings for stream in each.streams):
        person, take, _ = np.median(np.asarray(stream.values), axis=0).round()
        seen[int(person), int(take)] = round(stream.rate_hz)
    return seen


def identify_in_answer(means, head_count):
    """Return the same from an exact answer to `SCRIPT`."""
    rates = {
        (person, take): round(mean * head_count) // 1000**take % 1000
        for person, mean in enumerate(means)
        for take in range(TAKES)
    }
    return {recording: rate_hz for recording, rate_hz in rates.items() if rate_hz}


@cache
def _csv(person, take, trim, saved_as):
    noise = np.random.default_rng([person, take]).normal(0, 0.2, (_SAMPLES, 3))
    values = (noise + np.array([person, take, _GRAVITY])).round(4)[TRIMS[trim]]
    times_s = np.arange(len(values)) / _RATE_HZ
    if saved_as == "in g":
        return table(
            HEADER.replace("m/s^2", "g"), times_s, *(values / _GRAVITY).round(6).T
        ).encode()
    text = table(HEADER, times_s, *values.T)
    return (text.replace("\n", "\r\n") if saved_as == "other line ends" else text).encode()
