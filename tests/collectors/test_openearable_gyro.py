"""OpenEarable 1's gyroscope is corrected where it reads an eighth, and only there."""

import json
from dataclasses import replace

import numpy as np
import pytest

from collectors.recorder import journal_to_recording, save_episode
from collectors.recorder.study_folder import StudyFolder
from ingest.gyro_scale import EIGHTH_WARNING
from ingest.hdf5 import read_recording
from ingest.openearable_gyro import UNDECIDED_WARNING, correct_gyro
from ingest.stream_kinds import DEGREE
from repository.cli.recording.episode_summary import episode_lines
from tests.collectors.virtual.openearable import VirtualOpenEarable1, VirtualOpenEarable2
from tests.collectors.virtual_session import record_from


def true_deg_s(earbud):
    sent = (sample for sample in earbud.taken[0] if sample.delivered)
    return pytest.approx(
        np.array([earbud.truth(each.time_s - earbud.powered_s)[3:6] for each in sent]), abs=0.04
    )


@pytest.mark.parametrize(
    ("patched", "nod_deg"), [(None, 0), (None, 30), ("scale", 0), ("scale", 30), ("range", 30)]
)
def test_the_stored_gyroscope_is_the_true_one(tmp_path, patched, nod_deg):
    earbud = VirtualOpenEarable1(patched=patched, nod_deg=nod_deg)
    recorded = record_from(tmp_path, [earbud], seconds=7)
    assert recorded.streams()["gyro"].values / DEGREE == true_deg_s(earbud)
    assert recorded.connections[0].warnings == ([] if patched else [EIGHTH_WARNING])
    assert (EIGHTH_WARNING in episode_lines(recorded.episodes[0])) == (not patched)


def test_a_gyroscope_that_shows_nothing_is_left_with_a_warning(tmp_path):
    recorded = record_from(tmp_path, [VirtualOpenEarable1(nod_deg=0.01)], seconds=2)
    assert recorded.connections[0].warnings == [UNDECIDED_WARNING]


def test_another_earbud_in_the_same_episode_is_left_alone(tmp_path):
    old, new = VirtualOpenEarable1(), VirtualOpenEarable2()
    names = (f"{old.name},side=left", f"{new.name},side=right")
    streams = record_from(tmp_path, [old, new], *names, seconds=2).streams()
    assert streams["gyro_left"].values.max() / DEGREE == pytest.approx(12, abs=0.1)
    assert streams["gyro_right"].values.max() / DEGREE == pytest.approx(12, abs=0.1)


def test_a_recovered_journal_is_corrected(tmp_path, monkeypatch):
    """A journal holds the packets as they came, as it did in every release."""
    earbud, journals = VirtualOpenEarable1(), {}
    reader = save_episode.JournalReader
    with monkeypatch.context() as patch:
        keep = lambda path: journals.update({path: path.read_bytes()}) or reader(path)  # noqa: E731
        patch.setattr(save_episode, "JournalReader", keep)
        record_from(tmp_path, [earbud], seconds=2).episodes[0].path.unlink()
    ((path, data),) = journals.items()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    saved = save_episode.save_journal(StudyFolder(tmp_path), path, lambda recording: recording)
    assert read_recording(saved.path).stream("gyro").values / DEGREE == true_deg_s(earbud)


@pytest.mark.parametrize("nod_deg", [0, 30])
def test_a_file_that_was_saved_uncorrected_is_corrected_once(tmp_path, monkeypatch, nod_deg):
    monkeypatch.setattr(journal_to_recording, "_with_faults_corrected", lambda found, _: found)
    earbud = VirtualOpenEarable1(nod_deg=nod_deg)
    saved = read_recording(record_from(tmp_path, [earbud], seconds=7).episodes[0].path)
    assert json.loads(saved.attributes["connections"])[0]["driver"] == "openearable-1"
    assert 8 * saved.stream("gyro").values / DEGREE == true_deg_s(earbud)
    for recording in (saved, replace(saved, attributes={})):  # a checkout names no device
        warnings = []
        twice = correct_gyro(correct_gyro(recording, warnings.append), warnings.append)
        assert twice.stream("gyro").values / DEGREE == true_deg_s(earbud)
        assert warnings == [EIGHTH_WARNING]
