"""The air's data type on a server, and decisions that were made before a kind could be read."""

import io
import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from analytics.simulated_participant import simulate_participant
from ingest.content_fingerprints import content_fingerprints
from ingest.errors import InputError
from ingest.hdf5 import write_recording
from ingest.recording import Recording, Stream, UnknownData
from ingest.signal_quality import assess_quality
from ingest.stream_kinds import Kind
from ingest.study.episode_reader import EpisodeSummary
from policies.custom_data_types import TypePolicy
from repository.access.access_by_tier import own_consent_text
from repository.access.models import DataType
from repository.catalogue.metadata_exports import schema_org
from repository.checkouts.services import preview_checkout
from repository.errors import Conflict, Refused
from repository.moderation.queue import studies_to_review
from repository.uploads.fingerprints import stream_statistics
from repository.workflows.change_policy import set_rules
from repository.workflows.describe_held_data import describe_held
from repository.workflows.review import review, write_type_policy
from tests.samples import recordings_in, signals_in, skin_csv

PATTERN = "{participant}/{label}_*.*"
LEVELS = {"member": "features", "verified": "reduced", "approved": "full"}
STRICT = {"member": "none", "verified": "none", "approved": "features"}


def simulated(*kinds):
    return replace(next(simulate_participant(kinds, seed=1)), spans=())


def hdf5(recording):
    write_recording(recording, file := io.BytesIO())
    return file.getvalue()


def names_in(files):
    return [name for name, _ in signals_in(files)]


def only_item(study):
    return {study.held_data.get().lookup: ""}


def test_air_goes_from_upload_to_pages_and_a_checkout(
    make_study, owner, member, verified, approve, browse, check_out
):
    co2, light = simulated(Kind.CO2, Kind.LIGHT).streams
    files = {"P1/rest_a.h5": hdf5(Recording((co2, replace(light, calibrated=False))))}
    study = make_study(files, pattern=PATTERN, environment="home")
    assert not study.held_data.exists()
    with pytest.raises(Refused, match="where a person is and when"):
        preview_checkout(member, [study.slug])
    assert names_in(check_out(verified, study)) == ["co2_features", "light_features"]
    approve(verified, study)
    files = check_out(verified, study, data_types=["air"])
    (recording,) = recordings_in(files)
    assert [(s.unit, len(s)) for s in recording.streams] == [("ppm", 1), ("a.u.", 1)]
    assert json.loads(recording.attributes["levels"]) == {"co2": "reduced", "light": "reduced"}
    for page in ("", "policy/", "preview/"):
        assert "mean per minute" in browse(owner).get(f"/studies/{study.slug}/{page}").text.lower()
    assert "The light and air around you" in own_consent_text(owner, study.slug)
    assert [each["unitText"] for each in schema_org(study)["variableMeasured"]] == ["ppm", "a.u."]


def test_a_type_that_moderators_had_called_air_still_limits_it(
    make_study, moderator, verified, approve, check_out
):
    policy = TypePolicy("air", "Ours.", STRICT, STRICT, 1)
    with pytest.raises(Conflict, match="Map the data to it"):
        write_type_policy(moderator, policy)
    settings = {name: value for name, value in asdict(policy).items() if name != "name"}
    DataType.objects.create(name="air", version=1, settings=settings, author="moderator")
    files = {"P1/rest_a.h5": hdf5(simulated(Kind.CO2)), "P1/rest_b.csv": skin_csv()}
    study = make_study(files, pattern=PATTERN)
    review(moderator, study.slug, only_item(study), "air")
    with pytest.raises(Refused, match="Ours"):
        preview_checkout(verified, [study.slug])
    approve(verified, study)
    assert names_in(check_out(verified, study)) == ["co2_features", "strain_ohm_features"]
    write_type_policy(moderator, replace(policy, in_lab=LEVELS), replacing=True)
    assert names_in(check_out(verified, study)) == ["co2", "strain_ohm"]


def test_a_column_keeps_a_name_that_has_become_a_kinds(make_study, moderator, verified, check_out):
    study = make_study({"P1/rest.csv": skin_csv()})
    with pytest.raises(InputError, match="no standard stream's name"):
        review(moderator, study.slug, dict.fromkeys(only_item(study), "light"), "physiology")
    study.held_data.update(released_name="light")
    review(moderator, study.slug, only_item(study), "physiology")
    assert names_in(check_out(verified, study)) == ["light_features"]


@pytest.fixture
def read_again(make_study, next_published):
    """A study with an unknown column, and what publishes a version in which that is a stream."""

    def make(kind=Kind.EDA):
        (stream,) = simulated(kind).streams
        columns = (
            UnknownData(f"signal {n}", "", values, stream.times_s)
            for n, values in enumerate(stream.values.T)
        )
        before = Recording(simulated(Kind.MAG).streams, unknown=tuple(columns))
        first = make_study({"P1/rest_a.h5": hdf5(before)}, pattern=PATTERN)
        files = {"P1/rest_a.h5": hdf5(simulated(Kind.MAG, kind))}
        return first, lambda: next_published(first, files, pattern=PATTERN)

    return make


def test_a_column_that_only_waited_is_released_once_it_is_a_stream(read_again, verified, check_out):
    assert names_in(check_out(verified, read_again()[1]())) == ["eda_features", "mag"]


def test_a_private_column_stays_private_as_a_stream(
    read_again, owner, moderator, verified, check_out
):
    first, publish_second = read_again()
    describe_held(owner, first.slug, *only_item(first), "", kept_private=True)
    second = publish_second()
    assert names_in(check_out(verified, second)) == ["mag"]
    assert not studies_to_review(moderator)
    describe_held(owner, second.slug, *only_item(second), "", kept_private=False)
    with pytest.raises(InputError, match="Use one of: physiology"):
        review(moderator, second.slug, only_item(second), "motion")
    review(moderator, second.slug, only_item(second), "physiology")
    assert names_in(check_out(verified, second)) == ["eda_features", "mag"]


@pytest.mark.parametrize("decision", ["rejected", "a strict type", "the contributor's rules"])
def test_a_limited_column_goes_back_to_the_moderators_as_a_stream(
    decision, read_again, owner, moderator, verified, check_out
):
    first, publish_second = read_again()
    if decision == "the contributor's rules":
        set_rules(
            owner,
            first.slug,
            '[[rules]]\nid="a"\nreason="r"\nwhen={data_type="motion"}\nat_most="reduced"',
        )
    else:
        to = None if decision == "rejected" else TypePolicy("eda", "Why.", STRICT, STRICT, 1)
        review(moderator, first.slug, only_item(first), to, "It shows stress.")
    second = publish_second()
    assert names_in(check_out(verified, second)) == ["mag"]
    assert second in studies_to_review(moderator)


@pytest.mark.slow
def test_a_held_accelerometer_answers_no_query(read_again, moderator, member, api, check_out):
    first, publish_second = read_again(Kind.ACC)
    review(moderator, first.slug, {each.lookup: "" for each in first.held_data.all()}, None, "No.")
    second = publish_second()
    assert names_in(check_out(member, second)) == ["mag"]
    question = {"studies": [second.slug], "measure": "steps.steps", "stat": "mean", "epsilon": 1}
    refusal = api(member).post("/api/v1/queries/", question, "application/json")
    assert (refusal.status_code, "held back" in refusal.text) == (403, True)
    review(moderator, second.slug, only_item(second), "motion")
    assert api(member).post("/api/v1/queries/", question, "application/json").status_code < 300


def test_two_peoples_coarse_readings_do_not_match():
    times_s, seen = np.arange(120.0), set()
    for seed in range(100):
        rng = np.random.default_rng(seed)
        kinds = (Kind.SPO2, Kind.HUMIDITY, Kind.CO2, Kind.IAQ, Kind.LIGHT)
        streams = (Stream.timed(k, 97.0 + (rng.random((120, 1)) < 0.3), times_s) for k in kinds)
        recording = Recording(tuple(streams))
        summary = EpisodeSummary(120, assess_quality(recording), (), ())
        own = {*stream_statistics(summary), *content_fingerprints(recording)}
        assert seen.isdisjoint(own)
        seen |= own


def test_a_column_has_the_same_fingerprints_as_a_stream():
    (ecg,) = (recording := simulated(Kind.ECG)).streams
    before = Recording((), unknown=(UnknownData("ECG", "uV", 1000 * ecg.values[:, 0]),))
    assert content_fingerprints(before) == content_fingerprints(recording) != frozenset()
