"""Fast physiology from a home is reduced on every route, as that home's audio is."""

import json

import numpy as np

from repository.access.access_by_tier import own_consent_text
from repository.access.gateway import Access
from repository.access.models import Holding
from repository.checkouts.services import preview_checkout
from repository.queries.permissions import for_exact_answers
from repository.studies.models import Episode
from tests.samples import document, recordings_in, signals_in, table


def ppg_and_pressure_csv():
    """Four seconds at 4 kHz of a pulse, with a voice at 160 Hz in both sensors."""
    times_s = np.arange(16_000) / 4000
    wave = 100 * np.sin(2 * np.pi * 1.2 * times_s) + 100 * np.sin(2 * np.pi * 160 * times_s)
    columns = ((level + wave).round(3) for level in (50_000, 101_325))
    return table("time (s),ppg,pressure (Pa)", times_s, *columns)


def test_ppg_and_pressure_at_4_khz_do_not_leave_a_home_whole(
    make_study, owner, verified, approve, check_out, browse, work
):
    # The file's own clock shows the true rate, whatever the manifest declares.
    files = {"P1/sit.csv": ppg_and_pressure_csv()}
    study = make_study(files, environment="home", entry="rate_hz = 100")
    approve(verified, study)

    files = check_out(verified, study)
    assert signals_in(files) == [("ppg", 50), ("pressure", 50)]
    (recording,) = recordings_in(files)
    for stream, level in zip(
        map(recording.stream, ("ppg", "pressure")), (50_000, 101_325), strict=True
    ):
        pulse = level + 100 * np.sin(2 * np.pi * 1.2 * stream.times_s)
        np.testing.assert_allclose(stream.values[50:-50, 0], pulse[50:-50], atol=1)
    (decision,) = json.loads(document(files, "transforms.json"))["decisions"]
    assert "can carry speech" in json.dumps(decision)
    assert preview_checkout(verified, [study.slug]).levels == {"physiology": "reduced"}
    assert [each.data_type for each in Holding.objects.filter(user=verified)] == ["physiology"]

    client, path = browse(verified), f"/studies/{study.slug}/signals/"
    name = client.get(path).context["page"][0].name
    address = client.post(path, {"episode": name, "accept_terms": "on"})["Location"]
    work()
    tracks = json.loads(client.get(f"{address}index.json").getvalue())["tracks"]
    assert sorted(track["title"] for track in tracks) == ["ppg, 50 Hz", "pressure, 50 Hz"]

    exact = for_exact_answers(Access.of(verified, study)).episode(Episode.objects.get())
    assert [output.rate_hz for each in exact.streams for output in each.outputs] == [50, 50]

    assert "can carry speech" in client.get(f"/studies/{study.slug}/").text
    assert "others get it at no more than 50 Hz" in own_consent_text(owner, study.slug)
    assert signals_in(check_out(owner, study)) == [("ppg", 4000), ("pressure", 4000)]
