"""The viewer shows what a checkout would hold, and no more."""

import json
import re

import numpy as np
import pytest

from ingest.recording import Recording, Stream
from ingest.stream_kinds import Kind
from repository.audit.models import Event
from repository.checkouts.viewer_tiles import tile_files
from repository.workflows.participant_data import own_data
from repository.workflows.withdraw import withdraw
from tests.samples import noise_wav, recordings_in, walk_csv


def level_of(track, number, fetch):
    times, values = [], []
    for name, first_s, _, rows in track["levels"][number]["tiles"]:
        data = fetch(name)
        times.append(first_s + np.frombuffer(data, "<f4", rows).astype(float))
        values.append(
            np.frombuffer(data[4 * rows :], "u1" if "bands" in track else "<f4").reshape(rows, -1)
        )
    return np.concatenate(times), np.concatenate(values)


@pytest.fixture
def view(browse, work):
    def open_first(user, study):
        client, path = browse(user), f"/studies/{study.slug}/signals/"
        name = client.get(path).context["page"][0].name
        assert client.post(path, {"episode": name}).status_code == 403
        address = client.post(path, {"episode": name, "accept_terms": "on"})["Location"]
        work()
        return lambda file: client.get(address + file)

    return open_first


def test_a_view_is_the_checkout_at_the_same_level(make_study, member, view, check_out, work):
    files = {
        "P1/walk.csv": walk_csv(),
        "P1/walk.wav": noise_wav(12),
        "P1/walk.labels.csv": "start_s,end_s,label\n1,2,a secret",
    }
    study = make_study(files, pattern="{participant}/{label}.*")
    get = view(member, study)
    index = json.loads(get("index.json").getvalue())
    assert [track["title"] for track in index["tracks"]] == ["acc, 50 Hz", "audio_features, 1 Hz"]
    assert [label for *_, label in index["labels"]] == ["walk"]
    assert 12 < sum(label == "step" for *_, label in index["events"]["steps"]) < 17
    assert Event.objects.filter(action="release.recordings", actor="member").count() == 1
    assert own_data(study.participants.get()).recipients[0].got == (
        "audio (features)",
        "motion (reduced)",
    )

    times_s, values = level_of(index["tracks"][0], 0, lambda name: get(name).getvalue())
    (released,) = recordings_in(check_out(member, study))
    assert np.array_equal(values, released.stream("acc").values)
    assert times_s == pytest.approx(released.stream("acc").times_s, abs=1e-5)
    withdraw(study.participants.get(), None)
    assert get("0-0-0.tile").status_code == 403


def test_an_episode_that_is_held_back_cannot_be_named(make_study, owner, member, browse):
    study = make_study({"P1/walk.csv": walk_csv(), "participants.csv": "id,consent\nP1,aggregate"})
    path = f"/studies/{study.slug}/signals/"
    name = browse(owner).get(path).context["page"][0].name
    assert browse(member).get(path).status_code == 403
    assert browse(member).post(path, {"episode": name, "accept_terms": "on"}).status_code == 403
    assert not member.checkouts.exists()


def test_every_scale_keeps_peaks_gaps_and_pitch():
    times_s = np.delete(np.arange(400_000) / 100, slice(100_000, 130_000))
    values = np.zeros((len(times_s), 3), np.float32)
    values[222_222, 1], values[5, 2] = 7, np.nan
    tone = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(1_500_000) / 8000)[:, None]
    streams = (Stream.timed(Kind.ACC, values, times_s), Stream.regular(Kind.AUDIO, tone, 8000.0))
    files = {each.name: b"".join(each.chunks) for each in tile_files(Recording(streams), {})}
    motion, _, spectrogram = json.loads(files["index.json"])["tracks"]
    assert (motion["gaps"], len(motion["levels"])) == ([[999.99, 1300.0]], 3)
    for number, level in enumerate(motion["levels"][1:], 1):
        at_s, envelope = level_of(motion, number, files.get)
        assert (envelope.max(axis=0).tolist(), np.diff(at_s).min() > 0) == (
            [0, 0, 0, 0, 7, 0],
            True,
        )
        assert at_s[envelope[:, 4].argmax()] == pytest.approx(times_s[222_222], abs=level["step_s"])
    for number in range(len(spectrogram["levels"])):
        at_s, bands = level_of(spectrogram, number, files.get)
        assert set((bands.argmax(axis=1) + 1) * 4000 / spectrogram["bands"]) == {1000}
        assert at_s[-1] == pytest.approx(187.5, abs=0.2)


def test_a_contributor_views_their_draft_and_nobody_else_does(
    make_study, owner, member, browse, work
):
    address, page = f"/studies/{make_study(publish=False).slug}/signals/", browse(owner)
    assert browse(member).get(address).status_code == 404
    episode = re.search(r'value="(\w+)"\s+aria-label="View P1/walk.csv"', page.get(address).text)[1]
    viewer = page.post(address, {"episode": episode}).url
    work()
    assert page.get(f"{viewer}index.json").status_code == 200
