"""Whatever the damage, a reader gives a sound recording or a typed error."""

import contextlib
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.hdf5 import write_recording
from ingest.reader_interface import Source
from ingest.signal_quality import assess_quality
from ingest.study.file_grouping import plan_study
from ingest.study.manifest import decode_manifest, parse_manifest
from ingest.study.metadata_tables import read_labels, read_participants
from tests.ingest import container_samples
from tests.ingest.format_samples import every_format
from tests.samples import manifest, read, zipped

TOKENS = [b",", b"\n", b'"', b";", b"\0", b"-", b"nan", b"1e999", b"9" * 25, b"[", b"}", b"\xff"]
TOKENS += [b":", b".", b" ", b"null", b"1e300", b"\xc3\xa9", b"0", b"\\ud800", b"{", b"*", b"/"]

SHORT = container_samples.Motion(container_samples.STILL.values[:20], 20)
CONTAINERS = container_samples.every_container(SHORT)
IN_SEVERAL_FILES = [
    container_samples.brainvision(SHORT, events=np.array([[3, 1], [9, 2]])),
    container_samples.wfdb(SHORT)
    | {"rec.atr": bytes.fromhex("2404 00ec 0000 ec0d 0070 02fc 284e")},
]
JSON_KEYS = st.sampled_from("time t acc x y z samples data columns index fs unit label 0 1".split())  # noqa: SIM905
JSON_VALUES = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | JSON_KEYS
)


def json_nodes(inner):
    return st.lists(inner, max_size=6) | st.dictionaries(JSON_KEYS, inner, max_size=5)


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, min(len(data), 120)) | st.integers(0, len(data)))
        removed = draw(st.sampled_from([0, 1, 1, 4, 40, len(data)]))
        added = draw(st.sampled_from(TOKENS) | st.binary(max_size=4))
        data[at : at + removed] = added.ljust(removed, b"\0")[:40] if draw(st.booleans()) else added
    return bytes(data)


@pytest.mark.parametrize(("name", "intact", "units"), every_format(), ids=lambda v: str(v)[:14])
@given(data=st.data())
def test_damaged_recordings(name, intact, units, data):
    assert_sound_or_refused(data.draw(damaged(intact)), name, units)


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTAINERS)
@settings(max_examples=settings.default.max_examples // 2)
@given(data=st.data())
def test_damaged_containers(name, data):
    assert_sound_or_refused(data.draw(damaged(CONTAINERS[name])), name)


@pytest.mark.parametrize("files", IN_SEVERAL_FILES, ids=min)
@given(data=st.data())
def test_damaged_headers_and_companions(files, data):
    name = data.draw(st.sampled_from(sorted(files)))
    assert_sound_or_refused(zipped(files | {name: data.draw(damaged(files[name]))}), "a.zip")


@given(st.recursive(JSON_VALUES, json_nodes, max_leaves=30), st.sampled_from([1, 6, 40]))
def test_json_of_any_shape(node, repeats):
    rows = [{"time": number / 50, "acc": node} for number in range(repeats)]
    for document in (node, [node] * repeats, rows):
        assert_sound_or_refused(json.dumps(document), "a.json")


def assert_sound_or_refused(content, name, units=None):
    try:
        recording, _ = read(content, name, units=units or {})
    except InputError as error:
        problems = error.problems
    else:
        assess_quality(recording)
        write_recording(recording, io.BytesIO())
        assert all((np.diff(stream.times_s) > 0).all() for stream in recording.streams)
        assert all(len(stream.times_s) == len(stream) > 0 for stream in recording.streams)
        return
    assert problems
    assert all(problem.file.startswith(name) and problem.message for problem in problems)


@given(
    damaged(manifest(entry='units = { acc = "g/8192" }\ncolumns = ["time"]', epsilon=3).encode())
)
def test_damaged_manifests(data):
    with contextlib.suppress(InputError):
        parsed = parse_manifest(decode_manifest(data))
        assert len(plan_study(parsed, ["P1/walk.csv"]).episodes) <= 1


@given(damaged(b"start_s,end_s,label\n0.5,1.5,walk\n2,3,run\n"))
def test_damaged_labels(data):
    with contextlib.suppress(InputError):
        spans = read_labels(Source("a.labels.csv", io.BytesIO(data)))
        assert all(span.start_s <= span.end_s and span.label for span in spans)


@given(damaged(b"participant,age,consent\nP1,31,share\nP2,45,aggregate\n"))
def test_damaged_participants(data):
    with contextlib.suppress(InputError):
        rows = read_participants(Source("participants.csv", io.BytesIO(data)), ["P1", "P2"])
        assert set(rows) <= {"P1", "P2"}
