from dataclasses import replace

import numpy as np
import pytest

from ingest.recording import Clock, Recording, Span, Stream, UnknownData
from ingest.recording_changes import find_changes
from ingest.stream_kinds import Kind

TIMES_S = np.arange(50) / 50
VALUES = np.random.default_rng(0).normal(size=(50, 3)).astype(np.float32)
VALUES[7, 1] = np.nan
GYRO = Stream.timed(Kind.GYRO, VALUES, TIMES_S)
NOTE = UnknownData("note", values=np.array(["a", "b"], object))
OLD = Recording((GYRO,), (Span(0, 1, "walk"),), (NOTE,))


def with_gyro(values=VALUES, times_s=TIMES_S, **more):
    return {"streams": (replace(Stream.timed(Kind.GYRO, values, times_s), **more),)}


@pytest.mark.parametrize(
    ("changed", "texts"),
    [
        ({}, []),
        (with_gyro(VALUES.astype(np.float64) * (1 + 1e-7), TIMES_S + 1e-9), []),
        (with_gyro(VALUES * 8), ["gyro is 8 times as large"]),
        (with_gyro(VALUES / np.float32(57.29578)), ["gyro is 1/57.3 as large"]),
        (with_gyro(VALUES[:, ::-1]), ["gyro has different values"]),
        (with_gyro(np.nan_to_num(VALUES)), ["gyro has different values"]),
        (with_gyro(times_s=TIMES_S * 2), ["gyro has different sample times"]),
        (with_gyro(VALUES[1:], TIMES_S[1:]), ["gyro has fewer samples"]),
        (with_gyro(side="left"), ["there is a new gyro_left stream", "there is no gyro stream"]),
        ({"spans": (Span(0, 0.5, "walk"),)}, ["the labelled spans are different"]),
        ({"spans": ()}, ["the labels are different"]),
        ({"unknown": ()}, ["some data is no longer held back as unknown"]),
        ({"unknown": (replace(NOTE, values=None),)}, ["some unknown data is different"]),
        ({"unknown": (NOTE, UnknownData("x"))}, ["more data is held back as unknown"]),
        ({"clock": Clock.UNIX, "start_ns": 10**18}, ["the start time is different"]),
    ],
)
def test_each_difference_is_said_in_words(changed, texts):
    assert [change.text for change in find_changes(OLD, replace(OLD, **changed))] == texts


def test_a_name_from_a_file_stays_out_of_the_text():
    (change,) = find_changes(OLD, replace(OLD, spans=(Span(0, 1, "Alice"),)))
    assert ("Alice" in change.text, change.details) == (False, ("Alice", "walk"))
