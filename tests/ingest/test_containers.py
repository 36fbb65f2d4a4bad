"""One recording goes through every container, and each container's own cases are read right."""

import gzip
import json
import struct
from dataclasses import asdict

import edfio
import h5py
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.formats.registry import read_file
from ingest.hdf5 import write_recording
from ingest.input_limits import Limits
from ingest.recording import Span
from ingest.stream_kinds import GRAVITY
from ingest.study.file_grouping import plan_study
from ingest.study.manifest import parse_manifest
from repository.uploads.parse_client import Original, parse, sandbox
from tests.ingest import container_samples as made
from tests.ingest.container_samples import AXES, SECRET, STILL, Motion, written
from tests.ingest.format_samples import as_csv, headphone_rows
from tests.samples import manifest, read, timed_table, wav, zipped

pytestmark = pytest.mark.filterwarnings("ignore:Encountered unsupported non-voltage")
COUNT_OF_16_BITS = 8 * GRAVITY / 2**15  # the coarsest step of any container here, in m/s^2
LOSSY_ERROR = 0.25  # of the sound's root mean square
AAC_FRAME = 1024  # samples of silence that an encoder may add at the end


@st.composite
def motions(draw):
    rate_hz = draw(st.sampled_from([20, 32, 100, 128]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    down = rng.normal(size=3)
    noise = rng.normal(0, draw(st.floats(0.01, 0.5)), (rate_hz * draw(st.integers(2, 3)), 3))
    return Motion(GRAVITY * down / np.linalg.norm(down) + noise, rate_hz)


def assert_holds(recording, motion=STILL):
    (acc,) = recording.streams
    assert acc.kind == "acc"
    np.testing.assert_allclose(acc.values, motion.values, atol=COUNT_OF_16_BITS)
    np.testing.assert_allclose(acc.times_s, motion.times_s, atol=1e-5)


def assert_anonymous(recording):
    assert SECRET.encode() not in written(lambda file: write_recording(recording, file))


@pytest.mark.parametrize("container", made.WRITERS)
@settings(max_examples=max(5, settings.default.max_examples // 12))
@given(motions())
def test_a_recording_comes_back_from_every_container(container, motion):
    recording, _ = read(made.WRITERS[container](motion), "misleading.csv")
    assert_holds(recording, motion)
    assert_anonymous(recording)


@pytest.mark.parametrize("container", made.SOUND_WRITERS)
@settings(max_examples=max(5, settings.default.max_examples // 12))
@given(st.lists(st.integers(200, 2000), min_size=1, max_size=2), st.sampled_from([16_000, 48_000]))
def test_a_sound_comes_back_from_every_container(container, pitches_hz, rate_hz):
    sound = made.tones(pitches_hz, rate_hz)
    recording, warnings = read(made.SOUND_WRITERS[container](sound, rate_hz))
    (audio,) = recording.streams
    assert (audio.kind, audio.rate_hz, warnings) == ("audio", rate_hz, [])
    assert 0 <= len(audio) - len(sound) <= (AAC_FRAME if container == "m4a" else 0)
    allowed = 1e-3 if container in ("wav", "flac", "lossless.m4a") else LOSSY_ERROR
    assert np.std(audio.values[: len(sound)] - sound) < allowed * np.std(sound)
    assert_anonymous(recording)


@pytest.mark.slow
def test_every_container_is_read_in_the_servers_sandbox(tmp_path):
    if not sandbox.confined:
        pytest.skip("this system cannot confine a process")

    text = manifest(pattern="{participant}/*")
    for name, data in made.every_container().items():
        (plan,) = plan_study(parse_manifest(text), [f"P1/{name}"]).episodes
        files = {f"P1/{name}": Original(len(data), lambda data=data: [data])}
        request = {"manifest": text, "episode": asdict(plan)}
        with parse(request, files, Limits(), tmp_path) as (answer, chunks):
            assert "summary" in answer, (name, answer)
            stored = b"".join(chunks)
        np.testing.assert_array_equal(
            read(stored)[0].streams[0].values, read(data)[0].streams[0].values
        )


def test_an_array_without_names_needs_columns():
    pulse = np.sin(np.arange(100) / 8)
    for data in (
        written(np.save, [STILL.times_s, pulse]),
        made.mat5({"data": [STILL.times_s, pulse]}),
    ):
        with pytest.raises(InputError, match="--columns time,ppg"):
            read(data)
        ppg = read(data, columns=("time", "ppg"))[0].stream("ppg")
        assert (ppg.values[:, 0].tolist(), round(ppg.rate_hz)) == (pulse.tolist(), 50)


def test_pickles_are_never_loaded():
    objects = np.array(STILL.rows, object)
    with pytest.raises(InputError, match=r"astype\(float\)"):
        read(written(np.save, objects))
    assert_holds(read(written(np.save, objects.astype(float)), columns=("time", *AXES))[0])
    recording, warnings = read(written(np.savez, **STILL.columns, info=np.array({"a": 1})))
    assert_holds(recording)
    assert any("info.npy" in warning and "pickled" in warning for warning in warnings)


def test_variables_share_a_time_vector_or_have_a_rate_of_their_own():
    pulse = np.sin(np.arange(500) / 20)
    variables = {"t": STILL.times_s, "acc": STILL.values, "temperature": np.full(100, 36.5)}
    variables |= {"ecg": pulse, "ecg_fs": 250, "offset": [0, 0, 1], "cube": np.ones((4, 4, 4))}
    recording, _ = read(made.mat5(variables), units={"ecg": "mV", "temperature": "degC"})
    rates = {name: round(stream.rate_hz) for name, stream in recording.named_streams().items()}
    assert rates == {"acc": 50, "temperature": 50, "ecg": 250}
    assert {column.name for column in recording.unknown} == {"offset", "cube"}


def test_one_rate_is_not_given_to_arrays_of_two_lengths():
    variables = {"acc": STILL.values, "temperature": np.full(20, 36.5), "fs": 50}
    recording, warnings = read(made.mat5(variables))
    assert_holds(recording)
    assert any("as in acc_fs" in warning for warning in warnings)
    recording, _ = read(made.mat5(variables | {"temperature_fs": 10}))
    assert recording.stream("temperature").rate_hz == pytest.approx(10)


@pytest.mark.parametrize(
    "write", [made.mat5, made.mat73, lambda tree: json.dumps(tree, default=list)]
)
def test_a_struct_for_each_ear(write):
    tree = {"left": {"acc": STILL.values, "fs": 50}, "right": {"acc": STILL.values, "fs": 100}}
    streams = read(write(tree))[0].named_streams()
    assert {n: round(s.rate_hz) for n, s in streams.items()} == {"acc_left": 50, "acc_right": 100}


def test_an_array_of_structs_is_rows():
    rows = np.array(list(map(tuple, STILL.rows)), [(name, object) for name in STILL.columns])
    assert_holds(read(made.mat5({"log": rows}))[0])


@pytest.mark.parametrize(
    "edit",
    [
        lambda root: root.update(extra=h5py.ExternalLink("other.h5", "/")),
        lambda root: root.create_dataset("e", (4,), "f8", external=[("other.bin", 0, 32)]),
    ],
)
def test_matlab_never_opens_another_file(edit):
    with pytest.raises(InputError, match="another file"):
        read(made.mat73(STILL.columns, edit))


def test_json_lists_are_samples_or_channels_as_their_values_show():
    wave = np.sin(np.arange(800) / 9)
    packets = [
        {"time_ms": 80 * n, "ecg": part.tolist()} for n, part in enumerate(np.split(wave, 40))
    ]
    ecg = read(json.dumps(packets), units={"ecg": "mV"})[0].stream("ecg")
    assert ecg.rate_hz == pytest.approx(250)
    np.testing.assert_allclose(ecg.values[:, 0], wave)
    channels = wave[:, None] + 10 * np.arange(8)
    rows = [{"time_ms": 4 * n, "eeg": row} for n, row in enumerate(channels.tolist())]
    eeg = read(json.dumps(rows), units={"eeg": "uV"})[0].stream("eeg")
    np.testing.assert_allclose(eeg.values, channels)


def test_a_lost_json_packet_stays_a_gap():
    log = json.loads(made.movesense(STILL))
    del log["data"][10:15]
    times_s = read(json.dumps(log))[0].stream("acc").times_s
    np.testing.assert_allclose(times_s, np.delete(STILL.times_s, range(40, 60)), atol=1e-9)


@pytest.mark.parametrize("form", ["keys", "named", "sections"])
def test_json_with_two_sensors(form):
    acc = [dict(zip(["time_s", *"xyz"], row, strict=True)) for row in STILL.rows]
    gyro = [{"time_s": row["time_s"] + 0.005, "x": 0.01, "y": 0, "z": 0} for row in acc]
    pairs = [
        pair
        for rows in zip(acc, gyro, strict=True)
        for pair in zip(("acc", "gyro"), rows, strict=True)
    ]
    document = {
        "keys": [{sensor: row} for sensor, row in pairs],
        "named": [{"sensor": sensor} | row for sensor, row in pairs],
        "sections": [{"sensor": "acc", "data": acc}, {"sensor": "gyro", "data": gyro}],
    }[form]
    streams = read(json.dumps(document), units={"gyro": "rad/s"})[0].named_streams()
    np.testing.assert_allclose(streams["acc"].values, STILL.values)
    np.testing.assert_allclose(streams["gyro"].times_s, STILL.times_s + 0.005)


def test_labelled_parts_are_one_recording_and_trials_are_not_taken_for_one():
    parts = [
        {"label": "walk", "data": STILL.records[:50]},
        {"label": "sit", "data": STILL.records[50:]},
    ]
    recording, _ = read(json.dumps(parts))
    assert_holds(recording)
    assert [(span.start_s, span.label) for span in recording.spans] == [(0, "walk"), (1, "sit")]
    trials = [{"acc": STILL.values.tolist(), "fs": 50}] * 2
    assert any("If they are trials" in warning for warning in read(json.dumps(trials))[1])
    assert_holds(read(json.dumps(trials[0]))[0])


def test_json_lines_cut_off_or_damaged():
    lines = [json.dumps(record) for record in STILL.records]
    recording, warnings = read("\n".join([*lines, '{"time_s": 2.0, "acc']))
    assert_holds(recording)
    assert "line 101: the last record is cut off" in warnings[0]
    with pytest.raises(InputError, match=r"line 4: .* remove it"):
        read("\n".join([*lines[:3], "reconnected", *lines[3:]]))


@pytest.mark.parametrize("text", ['{"gain": 2,\n}', '{"acc": [0, 0, 1], "gyro": [1, 2, 3]}'])
def test_json_settings_are_kept_whole(text):
    recording, _ = read(text)
    assert [column.name for column in recording.unknown] == ["whole file"]


def test_xdf_markers_follow_their_clock_offset():
    markers = made.xdf_stream(2, "Markers", [900.5, 901], [["nod"], ["shake"]], offset_s=-300)
    data = made.xdf(STILL, markers)
    recording, _ = read(data)
    assert [(round(s.start_s, 4), s.label) for s in recording.spans] == [(0.5, "nod"), (1, "shake")]
    recording, warnings = read(data[:-5])
    assert_holds(recording)
    assert "cut short" in warnings[0]


def test_an_xdf_streams_type_does_not_cover_its_other_channels():
    rows = np.column_stack([20 * np.sin(np.arange(100)), np.full(100, 80.0)])
    eeg = made.xdf_stream(2, "EEG", STILL.times_s + 900.25, rows, 50, ["Cz", "Battery"], "uV")
    stream = read(made.xdf(STILL, eeg))[0].stream("eeg")
    np.testing.assert_allclose(stream.values, rows[:, :1])
    assert stream.start_s == pytest.approx(0.25)


def test_annotations_stay_on_their_samples_at_a_given_rate():
    signal = edfio.EdfSignal(20 * np.sin(np.arange(300)), 100, label="Cz", physical_dimension="uV")
    data = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(1, 0.5, "blink")]).to_bytes()
    assert read(data, rate_hz=200)[0].spans == (Span(0.5, 0.75, "blink"),)


def test_a_parquet_page_cannot_declare_more_than_the_limit():
    data = written(pl.DataFrame({"ecg": [[0.0] * 100_000]}).write_parquet)
    with pytest.raises(InputError, match="PARSED_BYTES"):
        read(data, limits=Limits(parsed_bytes=100_000))


def test_xdf_expands_no_entity():
    header = b'<!DOCTYPE info [<!ENTITY a "b">]><info>&a;</info>'
    with pytest.raises(InputError, match="damaged"):
        read(made.xdf(STILL, made.xdf_chunk(1, header)))


def on_disk(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)


@pytest.mark.parametrize(
    ("write", "header", "samples"),
    [(made.brainvision, "rec.vhdr", "rec.eeg"), (made.wfdb, "rec.hea", "rec.dat")],
)
def test_a_header_reads_only_the_files_that_are_named_like_it(tmp_path, write, header, samples):
    files = write(STILL)
    other = samples.replace("rec", "other")
    text = files[header].replace(samples.encode(), other.encode())
    on_disk(tmp_path, {header: text, other: files[samples]})
    with pytest.raises(InputError, match=f"beside it, named {samples}"):
        read_file(tmp_path / header)
    (tmp_path / other).rename(tmp_path / samples)
    with pytest.raises(InputError, match=f"Open {header} instead"):
        read_file(tmp_path / samples)
    assert_holds(read_file(tmp_path / header).recording)
    assert header in read(files[samples], samples)[1][0]


def test_brainvision_eeg_with_markers_and_a_pause():
    volts = Motion(20e-6 * np.sin(np.arange(600).reshape(300, 2)), 100)
    files = made.brainvision(volts, ["Cz", "Microphone"], "µV", fmt="binary_int16", resolution=0.01)
    files["rec.vmrk"] += (
        b"Mk1=New Segment,,1,1,0,20240101100000000000\nMk2=Stimulus,S  1,51,1,0\n"
        b"Mk3=New Segment,,201,1,0,20240101100010000000\nMk4=Comment,chew\\1 hard,211,50,0\n"
    )
    recording, _ = read(zipped(files))
    eeg = recording.stream("eeg")
    np.testing.assert_allclose(eeg.values, volts.values[:, :1] * 1e6, atol=0.011)
    assert eeg.times_s[[199, 200]].tolist() == pytest.approx([1.99, 10])
    spans = [(round(s.start_s, 3), round(s.end_s, 3), s.label) for s in recording.spans]
    assert spans == [(0.5, 0.5, "S  1"), (10.1, 10.6, "chew, hard")]


def test_brainvision_as_text_by_channel():
    files = made.brainvision(STILL, resolution=1)
    header = (
        files["rec.vhdr"].replace(b"=BINARY", b"=ASCII").replace(b"=MULTIPLEXED", b"=VECTORIZED")
    )
    header += b"\n[ASCII Infos]\nDecimalSymbol=,\nSkipColumns=1\n"
    text = "\n".join(f"name {' '.join(map(str, row))}" for row in STILL.values.T).replace(".", ",")
    assert_holds(read(zipped({"rec.vhdr": header, "rec.eeg": text}))[0])


@pytest.mark.parametrize(
    ("form", "data"),
    [
        ("212", "01f0ff 008000"),
        ("24", "010000 ffffff 000000 000080"),
        ("61", "0001 ffff 0000 8000"),
        ("80", "81 7f 80 00"),
        ("310", "0200fe07 00040000"),
        ("311", "01fc0f00 00020000"),
        ("16+2", "aaaa 0100 ffff 0000 0080"),
    ],
)
def test_wfdb_signal_formats_and_annotations(form, data):
    header = f"100 1 360 4\n100.dat {form} 2 11 0 0 0 0 MLII\n"
    notes = struct.pack("<6H", 1 << 10 | 36, 59 << 10, 0, 3564, 28 << 10, 63 << 10 | 2) + b"(N\0\0"
    recording, _ = read(
        zipped({"100.hea": header, "100.dat": bytes.fromhex(data), "100.atr": notes})
    )
    np.testing.assert_array_equal(recording.stream("ecg").values[:, 0], [0.5, -0.5, 0, np.nan])
    assert recording.spans == (Span(0.1, 0.1, "N"), Span(10, 10, "(N"))


def test_edf_with_a_blank_date_and_decimal_commas():
    data = made.edf(STILL)
    data = data[:168] + b" " * 8 + data[176:256] + data[256:1024].replace(b".", b",") + data[1024:]
    assert_holds(read(data)[0])


def test_a_wav_holds_other_sensors_when_columns_say_so():
    data = wav((STILL.values / GRAVITY * 4096).round().astype("i2"), 8000)
    assert read(data)[0].streams[0].kind == "audio"
    assert_holds(read(data, columns=tuple(AXES), units={"acc": "g/4096"}, rate_hz=50)[0])
    (audio,) = read(data, columns=("", "audio", ""))[0].streams
    np.testing.assert_array_equal(audio.values, read(data)[0].streams[0].values[:, 1:2])


@pytest.mark.parametrize("container", ["wav", "mp3"])
def test_a_given_rate_cannot_make_speech_slow(container):
    data = made.SOUND_WRITERS[container](made.tones(), 16_000)
    with pytest.raises(InputError, match="Leave out --rate"):
        read(data, rate_hz=50)
    assert read(data)[0].streams[0].rate_hz == 16_000
    recording, warnings = read(data, rate_hz=8000)
    assert (recording.streams[0].rate_hz, len(warnings)) == (8000, 1)


@pytest.mark.parametrize("container", ["ogg", "tagged.mp3"])
def test_sound_that_is_cut_short_says_so(container):
    noise = np.random.default_rng(0).normal(0, 0.1, (64_000, 1))
    data = made.SOUND_WRITERS[container](noise, 16_000)
    recording, warnings = read(data[: len(data) * 2 // 3])
    assert 16_000 < len(recording.streams[0]) < 60_000
    assert "cut short" in warnings[0]


def test_a_playlist_is_not_followed_and_a_second_track_is_not_lost(tmp_path):
    ogg = made.SOUND_WRITERS["ogg"](made.tones(), 16_000)
    playlist = b"ID3\4\0\0\0\0\0\0ffconcat version 1.0\nfile a.ogg\n"
    on_disk(tmp_path, {"a.ogg": ogg, "list.mp3": playlist})
    with pytest.raises(InputError, match="damaged"):
        read_file(tmp_path / "list.mp3")
    recording, warnings = read(ogg + ogg)
    assert not recording.streams
    assert "not one track" in warnings[0]


def test_signia_with_a_gyroscope_labels_and_both_ears():
    text = made.signia(STILL, gyroscope=True).replace(
        "00:00:00.040", "00:00:00.001 - Nod\n00:00:00.040"
    )
    recording, _ = read(text)
    assert list(recording.named_streams()) == ["acc_right", "gyro_right"]
    np.testing.assert_allclose(recording.stream("gyro").values[0], np.radians([0.5, 0, -1]))
    assert [(round(s.start_s, 2), round(s.end_s, 2), s.label) for s in recording.spans] == [
        (1.04, 2, "Nod")
    ]
    assert "which of two hearing aids" in read(made.signia(STILL, left="AB1"))[1][0]
    left, right = (made.signia(STILL, left="AB1", mark=m).splitlines() for m in ("Left ", "Right "))
    lines = [line for pair in zip(left[8:], right[8:], strict=True) for line in pair]
    assert list(read("\n".join(left[:8] + lines))[0].named_streams()) == ["acc_left", "acc_right"]


@pytest.mark.parametrize(
    "files",
    [{"acc.csv": timed_table(STILL.times_s)}, {"Headphone.csv": as_csv(headphone_rows())}],
    ids=["any", "sensor-logger"],
)
def test_one_unreadable_file_does_not_fail_a_zip(files):
    second = "seconds_elapsed" if "Headphone.csv" in files else "w"
    broken = {"Gyroscope.csv": f"time,{second},x,y,z\n1,1,1,1,1\n2,2\n3,3,3,3,3\n4,4,4,4,4\n"}
    recording, warnings = read(zipped(files | broken | {"Empty.csv": ""}), "a.zip")
    assert recording.stream("acc")
    assert "Gyroscope.csv" in [column.name for column in recording.unknown]
    assert any("a.zip/Gyroscope.csv, line 3" in w and "2 columns" in w for w in warnings)
    with pytest.raises(InputError, match="2 columns"):
        read(zipped(broken))


def test_gzip_keeps_the_name_as_a_hint_and_refuses_a_cut():
    data = gzip.compress(timed_table(STILL.times_s, "time,x,y,z").encode())
    assert read(data, "mag.csv.gz", units={"mag": "uT"})[0].stream("mag")
    with pytest.raises(InputError, match="cut short"):
        read(data[:-20])
