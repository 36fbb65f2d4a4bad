"""Small simulated inputs for tests."""

import io
import zipfile

import numpy as np
import soundfile

from analytics.simulation import simulate_walk
from ingest.formats.registry import read_source
from ingest.hdf5 import read_recording
from ingest.input_limits import Limits
from ingest.reader_interface import ReadOptions, Source

HEADER = "time (s),acc_x (m/s^2),acc_y (m/s^2),acc_z (m/s^2)"


def read(data, name="sample.csv", limits=None, **options):
    data = data.encode() if isinstance(data, str) else data
    source = Source(name, io.BytesIO(data), ReadOptions(**options), limits or Limits())
    with source.resources:
        reading = read_source(source)
        return reading.recording.loaded(), [str(warning) for warning in reading.warnings]


def table(header, *columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    return "\n".join([*filter(None, [header]), *(",".join(map(str, row)) for row in rows)]) + "\n"


def resting(count, gravity=9.81):
    """Three columns of an accelerometer at rest."""
    noise = np.random.default_rng(count).normal(0, 0.005, (count, 3))
    return ((noise + np.array([0.6, 0, 0.8])) * gravity).round(5).T


def timed_table(stamps, header="time,acc_x,acc_y,acc_z"):
    return table(header, stamps, *resting(len(stamps)))


def walk_csv(cadence_spm=110, duration_s=12, rate_hz=100, seed=0):
    """Each cadence and seed has its own noise, and so counts as another person's recording."""
    rng = np.random.default_rng([seed, round(cadence_spm)])
    walk = simulate_walk(rng, duration_s, cadence_spm, rate_hz)
    acc = walk.recording.streams[0]
    return table(HEADER, (acc.times_s + 1_700_000_000).round(6), *acc.values.round(4).T)


def wav(samples, rate_hz=8000, **options):
    file = io.BytesIO()
    soundfile.write(file, samples, rate_hz, **{"format": "WAV"} | options)
    return file.getvalue()


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def manifest(pattern="{participant}/{label}.csv", entry="", **settings):
    settings = {"title": "A study", "environment": "lab", "consent": "share"} | settings
    lines = [f"{k} = {v!r}" if isinstance(v, str) else f"{k} = {v}" for k, v in settings.items()]
    return "\n".join([*lines, "[[files]]", f"pattern = {pattern!r}", entry])


def write_folder(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def noise_wav(duration_s=2.0, seed=0):
    return wav(np.random.default_rng(seed).normal(0, 0.1, round(8000 * duration_s)))


def track_csv(minutes=10, latitude=48.13712):
    """A straight walk north at 1.5 m/s, with a fix every 5 s."""
    times_s = np.arange(0, 60 * minutes, 5)
    north = (latitude + 1.5 * times_s / 111_195).round(6)
    return table("time (s),latitude,longitude", times_s, north, np.full(len(north), 11.57549))


def recordings_in(files):
    return [read_recording(io.BytesIO(data)) for name, data in files.items() if name[-3:] == ".h5"]


def signals_in(files):
    """The name and rate of each signal in a checkout's files."""
    named = [
        (name, round(signal.rate_hz, 2))
        for each in recordings_in(files)
        for name, signal in [*each.named_streams().items(), *((s.name, s) for s in each.series)]
    ]
    return sorted(named)


def document(files, ending):
    (text,) = (data.decode() for name, data in files.items() if name.endswith(ending))
    return text


def skin_csv(title="Strain (Ohm)", duration_s=130, rate_hz=32):
    """A strain gauge on the skin, which no reader knows."""
    times_s = np.arange(duration_s * rate_hz) / rate_hz
    values = (5 + np.sin(times_s / 10)).round(4)
    return table(f"time (s),{title}", times_s + 1_700_000_000, values)
