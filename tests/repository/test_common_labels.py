"""Common labels on the server: releases, search, queries, mappings and moderators' additions."""

import io
import json
import re
from decimal import Decimal

import pytest

from ingest.common_labels.mapping import label_parents
from ingest.common_labels.vocabulary import Entry
from ingest.errors import InputError
from ingest.hdf5 import open_recording
from policies.release import Release
from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.audit.models import Event
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection, select_from_study
from repository.checkouts.services import create_checkout
from repository.errors import Refused
from repository.queries import budget_settings, services
from repository.queries.question import Question
from repository.site.forms.manifest import ManifestForms
from repository.studies.recordings import open_redacted, redacted_recording
from repository.studies.services import create_study, replace_manifest
from repository.workflows.change_policy import confirm_names, map_labels
from repository.workflows.extend_vocabulary import remove_label, write_label
from repository.workflows.new_version import new_version
from tests.samples import manifest, noise_wav, walk_csv

TABLE = '[labels]\nsecret = "running"\nrest = ""'


def walks(*paths):
    return {f"{path}.csv": walk_csv(duration_s=3, seed=n) for n, path in enumerate(paths)}


@pytest.fixture
def study(published):
    labels = ("Staying", "standing", "rest", "secret", "walk_2")
    return published(walks(*(f"P1/{label}" for label in labels)), entry=TABLE)


def released(user, study, *labels):
    """Map each label of the selected episodes, as they are released, to its common label."""
    found = {}
    for each in select_from_study(Access.of(user, study), Selection(labels=labels)).episodes:
        with open_redacted(each.episode, each.release) as recording:
            found |= {span.label: span.common for span in recording.spans}
            assert label_parents(recording).keys() == each.release.common_labels
    return found


def finds(client, **query):
    return "A study" in client.get("/api/v1/studies/", query).content.decode()


def test_a_common_label_goes_out_only_with_its_own(study, owner, verified, client):
    assert released(verified, study) == {"Staying": "still", "standing": "standing", "rest": ""}
    assert released(verified, study, "IDLE").keys() == {"Staying", "standing"}
    assert released(verified, study, "stand", "Rest").keys() >= {"standing", "rest"}
    assert released(verified, study, "running") == {}
    assert released(owner, study, "jog") == {"secret": "running"}
    assert all(finds(client, **q) for q in ({"label": "Idle"}, {"q": "no movement"}))
    assert not any(finds(client, **q) for q in ({"label": "running"}, {"q": "run"}))

    confirm_names(owner, study.slug, ["secret", "walk_2"], [])
    assert released(verified, study) == {"secret": "running", "walk_2": ""}
    assert (finds(client, label="jogging"), finds(client, label="still")) == (True, False)
    services.plan_query(verified, [study.slug], Question(stat="count", label="jog"))
    for withheld_or_absent in ("standing", "still", "nod"):
        with pytest.raises(InputError, match="confirmed no label"):
            services.plan_query(verified, [study.slug], Question("", "count", withheld_or_absent))
    access, seen = Access.of(verified, study), set()
    for each in access.episodes():
        release = access.sandbox_release(each.episode, access.private_view())
        with open_recording(
            io.BytesIO(b"".join(redacted_recording(each.episode, release)))
        ) as sent:
            seen |= {span.common for span in sent.spans} | label_parents(sent).keys()
    assert seen == {"running", ""}


def test_marks_of_invalid_time_go_out_until_the_contributor_decides(published, owner, verified):
    spans = "start_s,end_s,label\n0,1,Artifact\n1,2,recording_cut\n2,3,artifact of a seizure\n"
    study = published(walks("P1/walking") | {"P1/walking.labels.csv": spans})
    assert released(verified, study).keys() == {"walking", "Artifact", "recording_cut"}
    confirm_names(owner, study.slug, ["walking"], [])
    assert released(verified, study).keys() == {"walking"}


def test_no_mapping_releases_a_word_on_reduced_audio(published, owner, verified):
    files = {"P1/a.wav": noise_wav(), "P1/a.labels.csv": "start_s,end_s,label\n0,1,cough\n1,2,S1\n"}
    study = published(files, pattern="{participant}/{episode}.wav")
    confirm_names(owner, study.slug, ["cough", "S1"], [])
    map_labels(owner, study.slug, {"cough": "breathing"})
    assert released(verified, study) == {"S1": "s1"}
    assert released(verified, study, "breathing") == {}


def test_a_changed_mapping_ends_a_prepared_checkout(study, owner, verified, api, work):
    first = create_checkout(verified, [study.slug], Selection(labels=["stand"]), accept_terms=True)
    work()
    stored = first.items.get()
    older = {k: v for k, v in stored.release.to_json().items() if k not in ("common", "parents")}
    with open_redacted(stored.episode, Release.from_json(older)) as recording:
        assert label_parents(recording) == {"standing": "still", "still": ""}
    address = f"/api/v1/studies/{study.slug}/common-labels/"
    for bad, cause in (({"standing": "siting"}, "Nearest: sitting"), ({"x": ""}, "has no label")):
        assert (
            cause in api(owner).post(address, {"mapping": bad}, "application/json").json()["detail"]
        )
    api(owner).post(address, {"mapping": {"standing": "sit"}}, "application/json")
    assert "sit" not in json.dumps(Event.objects.get(action="policy.labels_mapped").details)
    with pytest.raises(Refused):
        release_files(verified, first.pk)
    again = Selection(labels=["standing"])
    second = create_checkout(verified, [study.slug], again, accept_terms=True)
    assert second.items.get().release.common == {"standing": "sitting"}


@pytest.mark.slow
def test_choices_on_the_site_outlast_versions_until_study_toml_changes(study, owner, browse, work):
    client = browse(owner)
    page = client.get(f"/studies/{study.slug}/labels/").content.decode()
    field, chosen = re.search(r'name="(common-\w+)".*? selected>(\w+)', page, re.DOTALL).groups()
    assert (chosen, Policy.of(study).label_mapping.common_label("walk_2")) == ("walking", "")
    client.post(f"/studies/{study.slug}/common-labels/", {field: chosen})
    map_labels(owner, study.slug, {"secret": "nod"})
    draft = new_version(owner, study.slug)
    work()

    def common():
        draft.refresh_from_db()
        return list(map(Policy.of(draft).label_mapping.common_label, ("walk_2", "secret", "rest")))

    assert common() == ["walking", "nod", ""]
    replace_manifest(owner, draft.slug, manifest(entry='[labels]\nsecret = "tap"'))
    assert common() == ["walking", "tap", "still"]


def test_the_table_survives_the_manifest_form_and_is_checked_by_the_server(owner, moderator):
    data = {"title": "T", "environment": "lab", "consent": "share", "form-0-pattern": "{label}.csv"}
    data |= {"form-TOTAL_FORMS": 1, "form-INITIAL_FORMS": 1}
    text = ManifestForms(manifest(entry='[labels]\n"a b" = "rowing"'), data).text()
    with pytest.raises(InputError, match="'rowing' is no common label"):
        create_study(owner, text)
    write_label(moderator, Entry("rowing"))
    assert create_study(owner, text).manifest.labels == {"a b": "rowing"}


@pytest.mark.slow
def test_moderators_extend_the_vocabulary_and_release_nothing(
    published, moderator, verified, api, browse, client, work
):
    study = published(walks("P1/climbing", "P1/bouldering"))
    address, staff = "/api/v1/moderation/labels/sport/", api(moderator)
    staff.put(address, {"parent": "Workout"}, "application/json")
    form = {"name": "rock", "parent": "sport", "synonyms": "climbing\nbouldering"}
    statuses = [browse(moderator).post("/moderation/labels/", form).status_code for _ in range(2)]
    assert statuses == [302, 400]
    work()
    assert released(verified, study, "exercise") == {"climbing": "rock"}
    assert finds(client, label="sport")
    listed = {each["name"]: each for each in client.get("/api/v1/labels/").json()}
    assert (listed["sport"]["parent"], listed["sport"]["built_in"]) == ("exercise", False)
    assert b"bouldering" in client.get("/labels/").content
    assert staff.delete(address).status_code == 409
    remove_label(moderator, "rock")
    assert released(verified, study) == {"climbing": ""}
    assert Event.objects.filter(action__startswith="common_label.").count() == 3


@pytest.mark.slow
@pytest.mark.parametrize("consent", ["share", "aggregate"])
def test_a_query_joins_the_released_labels_under_a_common_one(
    consent, make_study, owner, verified, moderator, work
):
    lengths_s = {"walk": 10, "Walking": 20, "secret": 40, "brisk": 80}
    files = {
        f"P{person}/{label}.csv": walk_csv(120, length_s, seed=person + length_s)
        for person in (1, 2)
        for label, length_s in lengths_s.items()
    }
    study = make_study(files, consent=consent, entry='[labels]\nsecret = "walking"')
    budget_settings.set_budget(owner, study.slug, epsilon=Decimal(1000), allowance=Decimal(1000))
    confirm_names(owner, study.slug, ["walk", "Walking", "brisk"], [])

    def ask(user, label, **options):
        question = Question("steps.steps", label=label, bounds=[(0, 320)], **options)
        query = services.ask_question(user, [study.slug], question, Decimal(100))
        work()
        return services.collect(user, query.pk)

    def steps(seconds):  # the noise's scale is under 2 steps
        return pytest.approx(2 * seconds, abs=30)

    assert ask(owner, "walking", private=True).value == pytest.approx(140, abs=30)
    first = ask(verified, "walking")
    assert (first.value, first.repeated, first.exact) == (steps(30), False, consent == "share")
    write_label(moderator, Entry("rowing"))
    assert ask(verified, "WALK").repeated
    assert ask(verified, "brisk").value == steps(80)
    map_labels(owner, study.slug, {"brisk": "walking"})
    after = ask(verified, "walking")
    assert (after.value, after.repeated) == (steps(110), False)
    assert services.collect(verified, first.id).value == first.value
    count = Question(stat="count", label="level walking")
    query = services.ask_question(verified, [study.slug], count, Decimal(100))
    work()
    assert services.collect(verified, query.pk).value == pytest.approx(2, abs=0.3)
