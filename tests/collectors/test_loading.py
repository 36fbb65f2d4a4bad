"""`load` opens local studies and saved checkouts alike."""

import gc
import json
import pickle
import re
import shutil
import tempfile
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import pytest

from earshare import InputError, Kind, Recording, Recordings, Span, Stream, load, write_recording
from tests.samples import manifest, walk_csv, write_folder, zipped


def study(folder, people=("P1", "P2"), label="Walk", **settings):
    files = {f"{name}/{label}.csv": walk_csv(seed=n) for n, name in enumerate(people)}
    write_folder(folder, files | {"study.toml": manifest(**{"title": str(folder)} | settings)})
    return folder


def first_release_checkout(folder, seconds=8):
    """As 0.1.0 wrote one: no index, no common labels, and no `episode` or `person` in the files."""
    folder.mkdir(exist_ok=True)
    times_s = np.arange(seconds * 50) / 50
    acc = Stream.timed(Kind.ACC, np.full((len(times_s), 3), 5.66, np.float32), times_s)
    entries = []
    for who, label in (("pa", "Staying"), ("pb", "WALKING")):
        about = {"study": "walks", "participant": who}
        recording = Recording((acc,), (Span(0, seconds, label),), attributes=about)
        write_recording(recording, folder / f"walks_{who}_e.h5")
        entries.append({"participant": who, "episode": f"e{who}", "files": [f"walks_{who}_e.h5"]})
    decision = {"data_type": "motion", "level": "reduced", "form": "50 Hz", "reasons": []}
    record = {"study": "walks", "decisions": [decision], "participants": None, "episodes": entries}
    (folder / "walks.transforms.json").write_text(json.dumps(record))
    return folder


def test_a_local_study_has_an_index_attributes_and_windows(tmp_path):
    folder = study(tmp_path / "walks", device="eSense")
    (folder / "participants.csv").write_text("participant,age\nP1,31\nP2,45\n")
    recordings = load(str(folder))
    assert isinstance(recordings, Recordings)
    assert recordings.index.select(
        "study", "participant", "device", "common_labels", "files"
    ).rows() == [("walks", who, "eSense", ["walking"], [f"{who}/Walk.csv"]) for who in ("P1", "P2")]
    assert recordings.participants == {"P1": {"age": "31"}, "P2": {"age": "45"}}
    assert (recordings.folder, recordings[1].spans[0].label) == (folder, "Walk")
    windows = recordings.windows(seconds=4, step_s=2, rate_hz=50, sensors=["acc"])
    assert windows.X.shape == (10, 3, 200)
    assert (set(windows.y), set(windows.study)) == ({"walking"}, {"walks"})
    assert windows.groups.tolist() == ["P1"] * 5 + ["P2"] * 5
    assert windows.start_s.tolist() == [0, 2, 4, 6, 8] * 2


def test_namesakes_in_two_studies_are_one_person_only_in_one_pool(tmp_path):
    for name, pool in (("a", "lab"), ("b", "Lab"), ("c", "other")):
        study(tmp_path / name, ["P1"], pool=pool)
    study(tmp_path / "more" / "a", ["P1"])
    index = load([tmp_path, tmp_path / "more" / "a", tmp_path / "b"]).index
    assert index["study"].to_list() == [f"{tmp_path.name}/a", "b", "c", "more/a"]
    assert index["person"].to_list() == ["lab/p1", "lab/p1", "other/p1", "more/a/P1"]


def test_one_study_under_two_sets_of_names_gives_a_warning(tmp_path, recwarn):
    folders = [study(tmp_path / name, title="Walks") for name in ("a", "b")]
    load([folders[0], study(tmp_path / "other")])
    assert not [each for each in recwarn if "both hold" in str(each.message)]
    with pytest.warns(UserWarning, match="a and b both hold the study 'Walks'"):
        load(folders)


def test_a_checkout_of_the_first_release_opens_without_its_leftovers(tmp_path):
    folder = first_release_checkout(tmp_path / "old")
    shutil.copy(folder / "walks_pa_e.h5", folder / "walks_withdrawn_e.h5")
    recordings = load(folder)
    assert (len(recordings), recordings.levels) == (2, {"motion": "reduced"})
    assert recordings.index.select("episode", "person", "duration_s").rows() == [
        ("epa", "pa", 8),
        ("epb", "pb", 8),
    ]
    assert recordings.windows().y.tolist() == ["still", "still", "walking", "walking"]


def test_parts_keep_their_rows_of_the_index(tmp_path):
    recordings = load(
        [study(tmp_path / "mine", label="Sit"), first_release_checkout(tmp_path / "old")]
    )

    def people(part):
        assert [each.attributes["person"] for each in part] == part.index["person"].to_list()
        return part.index["person"].to_list()

    assert people(recordings.select(label="still")) == ["mine/P1", "mine/P2", "pa"]
    assert people(recordings.select(study="walks", label=["walk"])) == ["pb"]
    assert people(recordings[recordings.index["duration_s"] < 10]) == ["pa", "pb"]
    assert people(recordings[pl.col("study") == "walks"]) == ["pa", "pb"]
    assert people(recordings.select(label="running")) == []
    assert people(recordings[[3, 0]]) == ["pb", "mine/P1"]
    assert people(recordings[np.array([], int)]) == []
    assert recordings[np.int64(2)].attributes["person"] == "pa"
    assert [people(test) for _, test in recordings.folds("study")] == [
        ["mine/P1", "mine/P2"],
        ["pa", "pb"],
    ]
    training, test = recordings.split(test_share=0.5)
    assert sorted(people(training) + people(test)) == people(recordings)
    assert isinstance(test.index, pl.DataFrame)
    with pytest.raises(InputError, match=r"There is no study 'wlaks'\. Use: mine, walks"):
        recordings.select(study="wlaks")
    with pytest.raises(InputError, match=r"no label 'walkng'\. Use: Sit, Staying, WALKING"):
        recordings.select(label="walkng")
    with pytest.raises(InputError, match=r"as in folds\(n=5\)"):
        recordings.folds(5)


def test_converted_files_last_as_long_as_something_needs_them(tmp_path):
    recordings = load(study(tmp_path / "walks"))
    converted, lazy = recordings.paths[0].parent, recordings[1:].windows(lazy=True)
    del recordings
    copy = pickle.loads(pickle.dumps(lazy))  # as a DataLoader's worker gets it on Windows
    assert np.array_equal(copy[0][0], lazy[0][0])
    del copy
    gc.collect()
    assert lazy.load().X.shape == (3, 3, 200)
    del lazy
    gc.collect()
    assert not converted.exists()
    assert (tmp_path / "walks" / "P1" / "Walk.csv").exists()


@pytest.mark.slow
def test_the_lazy_form_holds_neither_the_samples_nor_their_times(tmp_path):
    def peak_bytes(seconds):
        recordings = load(first_release_checkout(tmp_path / str(seconds), seconds))
        tracemalloc.start()
        windows = recordings.windows(seconds=20, lazy=True)
        assert sum(x.size for x, _ in windows) == 2 * 3 * 50 * seconds
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(20)  # imports
    assert peak_bytes(20_000) < 1.2 * peak_bytes(2000)


@pytest.mark.slow
def test_lazy_windows_feed_a_pytorch_data_loader(tmp_path):
    torch = pytest.importorskip("torch", reason="needs PyTorch, from the extra `deep`")
    recordings = load([study(tmp_path / "a"), study(tmp_path / "b", label="run")])
    lazy, whole = recordings.windows(lazy=True), recordings.windows()
    for dataset, workers in ((lazy, 2), (lazy, 0), (whole, 0)):
        batches = list(torch.utils.data.DataLoader(dataset, batch_size=5, num_workers=workers))
        x, y = (torch.cat(each) for each in zip(*batches, strict=True))
        assert (x.dtype, y.dtype) == (torch.float32, torch.int64)
        assert np.array_equal(x, whole.X)
        assert [lazy.classes[number] for number in y] == whole.y.tolist()


def test_a_notebook_shows_a_summary_and_a_plot(tmp_path):
    recordings = load(study(tmp_path / "walks", device="<eSense>"))
    assert all(text in recordings._repr_html_() for text in ("walks", "&lt;eSense&gt;", "walking"))
    figure = recordings.plot("acc", limit=1)
    assert figure.get_suptitle() == "The first 1 of 2 episodes"


def test_a_zipped_study_opens(tmp_path):
    (tmp_path / "s.zip").write_bytes(zipped({"study.toml": manifest(), "P1/walk.csv": walk_csv()}))
    assert len(load(tmp_path / "s.zip").windows()) == 3


def test_what_cannot_be_loaded_is_explained_and_leaves_nothing(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    broken, old = study(tmp_path / "broken"), first_release_checkout(tmp_path / "old")
    (broken / "P2" / "Walk.csv").write_text("acc_x,acc_y,acc_z\n" + "0,0.1,9.8\n0,0,9.7\n" * 50)
    shutil.copytree(old, tmp_path / "copy")
    for given, message in [
        (tmp_path / "absent", "no such folder"),
        (broken / "P1", "run `earshare init`"),
        (broken / "P1" / "Walk.csv", "`read_file`"),
        (broken, r"broken/P2/Walk.csv: .*rate"),
        ([old, tmp_path / "copy"], "would count twice"),
        ([], "nothing to load"),
    ]:
        with pytest.raises(InputError, match=message):
            load(given)
    assert not list(scratch.iterdir())
    (old / "walks_pa_e.h5").write_bytes(b"cut short")
    with pytest.raises(InputError, match=r"walks_pa_e.h5: this episode cannot be read"):
        load(old).windows()


def test_a_file_that_is_replaced_under_lazy_windows_is_never_misread(tmp_path):
    lazy = load(first_release_checkout(tmp_path)).windows(lazy=True)
    first_release_checkout(tmp_path, seconds=12)
    with pytest.raises(InputError, match="has changed since it was opened"):
        lazy.load()


def test_an_episode_that_was_compressed_afterwards_gives_the_same_windows(tmp_path):
    recordings = load(study(tmp_path / "walks"))
    before = recordings.windows().X
    with h5py.File(recordings.paths[0], "r+") as file:
        for name in ("streams/acc/samples", "streams/acc/time_s"):
            values = file[name][:]
            del file[name]
            file.create_dataset(name, data=values, compression="gzip")
    assert np.array_equal(recordings.windows().X, before)


@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys):
    pytest.importorskip("torch", reason="needs PyTorch, from the extra `deep`")
    page = (Path(__file__).parents[2] / "docs" / "windows.md").read_text("utf-8")
    monkeypatch.chdir(study(tmp_path / "walks").parent)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names := {})
    printed = capsys.readouterr().out
    assert "(10, 3, 200) ('walking',)\nwalks: 10 windows (walking 10)" in printed
    assert "torch.Size([3, 3, 200]) walking" in printed
    assert (len(names["long"]), len(names["walks"])) == (2, 2)
