"""After an upgrade, stored originals are compared with today's reading, and can be read again."""

from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest
from django.core import mail
from django.core.files.storage import FileSystemStorage

from ingest.reader_version import READER_VERSION
from ingest.recording import UnknownData
from repository.audit.models import Event
from repository.errors import Conflict
from repository.jobs.models import Job
from repository.operations.corrected_version import reread
from repository.operations.replay import replay
from repository.queries.question import Question
from repository.queries.services import ask_question
from repository.site.forms.manifest import FilePatternForm
from repository.studies.embargo import set_embargo
from repository.studies.models import Episode, Person, Study
from repository.uploads import reread_job
from repository.uploads.ingest_report import study_report
from repository.uploads.reader_changes import reader_changes
from repository.uploads.services import start_ingest
from repository.vault.keys import seal
from repository.vault.replay_log import EntryType
from repository.worker.cleanup import clean_up
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.new_version import new_version
from repository.workflows.publish import preview_publishing, publish
from repository.workflows.take_down import take_down
from repository.workflows.withdraw import withdraw
from tests.repository.consenting import named, names, shared_with, walk
from tests.repository.older_reader import as_an_older_reader
from tests.samples import manifest, recordings_in, table

pytestmark = pytest.mark.slow
GYRO = "gyro_x (rad/s),gyro_y (rad/s),gyro_z (rad/s)"


def person(number):
    header, *rows = walk(number).splitlines()
    columns = np.loadtxt(rows, delimiter=",").T
    turning = np.random.default_rng(number).normal(0, 0.2, (3, len(rows))).round(4)
    return {f"P{number}/walking.csv": table(f"{header},{GYRO}", *columns, *turning)}


def an_eighth(recording):
    acc, gyro = recording.streams
    return replace(recording, streams=(acc, replace(gyro, samples=gyro.values / 8)))


def gyro_unknown(recording):
    acc, gyro = recording.streams
    column = UnknownData("Alice's sensor", "", gyro.values[:, 0], gyro.times_s)
    return replace(recording, streams=(acc,), unknown=(column,))


@pytest.fixture
def old_study(published):
    def make(misread, count=2):
        files = {k: v for n in range(1, count + 1) for k, v in person(n).items()}
        return as_an_older_reader(published(files), misread)

    return make


@pytest.fixture
def upgrade(work):
    return lambda: (clean_up(), work())


def notices(user):
    return list(user.notices.filter(subject__startswith="Read differently"))


def gyro_size(files):
    return [float(each.stream("gyro").values.std()) for each in recordings_in(files)]


def fresh(study):
    return Study.objects.get(pk=study.pk)


def test_the_contributor_is_told_once_and_corrects_it_in_one_step(
    old_study, owner, verified, work, upgrade, check_out, api, browse
):
    study = old_study(an_eighth)
    assert "2 episodes are still to be checked" in " ".join(
        browse(owner).get(f"/studies/{study.slug}/manage/").text.split()
    )
    clean_up(), clean_up()
    assert Job.objects.filter(kind="reread_episode").count() == 1
    work(), upgrade()
    (notice,) = notices(owner)
    assert "Version 1: gyro is 8 times as large in 2 episodes." in notice.body
    found = api(owner).get(f"/api/v1/studies/{study.slug}/reread/").json()
    assert (found["changed_episodes"], found["unchecked_episodes"]) == (2, 0)
    assert "8 times" in browse(owner).get(f"/studies/{study.slug}/manage/").text
    assert "8 times" not in browse(verified).get(f"/studies/{study.slug}/").text

    browse(owner).post(f"/studies/{study.slug}/reread/", {"publish": ""})
    work(), upgrade()
    second = Study.objects.get(version=2, published_at__isnull=False)
    assert gyro_size(check_out(verified, second)) == pytest.approx([0.2] * 2, rel=0.1)
    assert gyro_size(check_out(verified, study)) == pytest.approx([0.025] * 2, rel=0.1)
    for version, reader in ((study, 1), (second, READER_VERSION)):
        report = api(owner).get(f"/api/v1/studies/{version.slug}/report/").json()
        assert [each["reader_version"] for each in report["episodes"]] == [reader] * 2
    assert (len(notices(owner)), reader_changes(second).changes) == (1, ())
    assert Event.objects.filter(study=second.slug, action="study.reread").exists()
    with pytest.raises(Conflict, match=f"Go on with that one: {second.slug}"):
        reread(owner, study.slug)


def test_nobody_is_told_where_nothing_differs(old_study, owner, upgrade):
    study = old_study(lambda recording: recording)
    upgrade()
    found = reader_changes(study)
    assert (found.changes, found.unchecked_episodes, notices(owner)) == ((), 0, [])


def test_all_that_follows_a_person_holds(old_study, owner, member, verified, work, upgrade):
    study = old_study(an_eighth, 3)
    ask_question(member, [study.slug], Question("steps.steps", "mean", private=True), Decimal(1))
    work()
    narrow_consent(named(study, "P2"), owner)
    clean_up()
    withdraw(named(study, "P3"), owner)
    work()
    assert "in 2 episodes" in notices(owner)[0].body
    second = reread(owner, study.slug, publish=True)
    work()
    assert (names(second), shared_with(verified, second)) == (["P1", "P2"], {"P1": "full"})
    assert named(second, "P1").person == named(study, "P1").person
    assert named(second, "P1").spent_micro == 1_000_000
    withdraw(named(study, "P1"), owner)
    assert names(second) == ["P2"]


def test_someone_who_is_withdrawing_is_not_read(old_study, owner, upgrade, monkeypatch):
    study = old_study(an_eighth, 1)
    Person.objects.update(withdrawn_at=study.published_at)
    monkeypatch.setattr(reread_job, "parse", None)
    upgrade()
    assert (notices(owner), reader_changes(study).unchecked_episodes) == ([], 0)


def test_an_embargo_and_a_take_down_hold(make_study, owner, moderator, verified, work):
    study = make_study(person(1), publish=False)
    set_embargo(owner, study.slug, date.today() + timedelta(days=30))
    as_an_older_reader(publish(owner, study.slug), an_eighth)
    second = reread(owner, study.slug, publish=True)
    work()
    assert (fresh(second).embargoed, shared_with(verified, second)) == (True, {})
    take_down(moderator, second.slug, "A complaint.")
    with pytest.raises(Conflict, match="took a version of this study down"):
        reread(owner, second.slug, publish=True)


def test_held_data_is_released_only_once_it_is_named(
    old_study, owner, verified, work, upgrade, check_out, browse
):
    study = old_study(gyro_unknown)
    upgrade()
    assert "there is a new gyro stream in 2 episodes" in notices(owner)[0].body
    assert not any("Alice" in each.body for each in (*mail.outbox, *notices(owner)))
    page = browse(owner).get(f"/studies/{study.slug}/manage/").text
    assert "Alice" in page
    assert 'name="release" value="gyro"' in page

    draft = reread(owner, study.slug, publish=True, release=["ecg"])
    work()
    assert fresh(draft).published_at is None
    assert owner.notices.filter(subject__startswith="Not published yet").count() == 1
    assert 'value="gyro"' in browse(owner).get(f"/studies/{draft.slug}/publish/").text
    with pytest.raises(Conflict, match=f"earshare reread {draft.slug} --publish --release gyro"):
        publish(owner, draft.slug)
    reread(owner, draft.slug, publish=True, release=["gyro"])
    work()
    assert len(gyro_size(check_out(verified, draft))) == 2


def test_an_ordinary_new_version_asks_too_even_before_the_comparison(
    old_study, owner, work, browse
):
    draft = new_version(owner, old_study(gyro_unknown, 1).slug)
    work()
    assert browse(owner).post(f"/studies/{draft.slug}/publish/").status_code != 302
    assert fresh(draft).published_at is None
    browse(owner).post(f"/studies/{draft.slug}/publish/", {"release": "gyro"})
    assert fresh(draft).sensors == ["acc", "gyro"]


def test_leaving_the_columns_out_keeps_them_back(old_study, owner, work):
    columns = 'columns = ["time", "acc_x", "acc_y", "acc_z", "", "", ""]'
    slug = old_study(gyro_unknown, 1).slug
    second = reread(owner, slug, publish=True, manifest_text=manifest(entry=columns))
    work()
    assert fresh(second).sensors == ["acc"]


def test_a_draft_is_read_again_in_place(make_study, owner, work, upgrade):
    draft = as_an_older_reader(make_study(person(1), publish=False), gyro_unknown)
    upgrade()
    assert "The draft: " in notices(owner)[0].body
    assert "new gyro stream" in preview_publishing(owner, draft.slug).effects[-1]
    start_ingest(owner, draft.slug)
    work()
    assert (Episode.objects.get().reader_version, reader_changes(draft).changes) == (2, ())
    with pytest.raises(Conflict, match="now read as gyro"):
        publish(owner, draft.slug)


def test_an_option_that_is_now_refused_can_be_corrected(old_study, owner, work, upgrade, api):
    study = old_study(lambda recording: recording, 1)
    refused = manifest(entry='columns = ["time", "acc_x", "acc_y", "acc_z", "", "", "", "mag_x"]')
    Study.objects.update(sealed_manifest=seal(study.key, "manifest", refused))
    upgrade()
    assert "a file is now refused in 1 episode" in notices(owner)[0].body
    assert "P1" not in notices(owner)[0].body
    assert "P1/walking.csv" in reader_changes(study).changes[0].details[0]
    draft = reread(owner, study.slug, publish=True)
    work()
    assert fresh(draft).published_at is None
    body = {"publish": True, "manifest": manifest()}
    api(owner).post(f"/api/v1/studies/{draft.slug}/reread/", body, "application/json")
    work()
    assert (fresh(draft).sensors, fresh(draft).version) == (["acc", "gyro"], 2)


def test_a_renamed_stream_is_not_new_data(old_study, owner, work, upgrade):
    study = old_study(
        lambda r: replace(r, streams=tuple(replace(s, side="left") for s in r.streams))
    )
    upgrade()
    assert (reader_changes(study).changed_episodes, reader_changes(study).new_streams) == (2, ())
    second = reread(owner, study.slug, publish=True)
    work()
    assert fresh(second).published_at


def test_a_restored_server_publishes_nothing_by_itself(old_study, owner, work, tmp_path):
    draft = reread(owner, old_study(an_eighth, 1).slug, publish=True)
    for entry_type in EntryType:
        (tmp_path / entry_type).mkdir()
    replay(FileSystemStorage(tmp_path))
    work()
    assert (fresh(draft).published_at, study_report(fresh(draft)).status) == (None, "ready")


def test_unfinished_work_in_a_draft_is_not_published(old_study, owner, work):
    study = old_study(an_eighth, 1)
    draft = new_version(owner, study.slug)
    with pytest.raises(Conflict, match=f"already a draft. Go on with that one: {draft.slug}"):
        reread(owner, study.slug, publish=True)
    work()
    assert fresh(draft).published_at is None


@pytest.mark.parametrize(
    ("typed", "before", "columns"),
    [
        ("ps1 = ppg1, note =", [], {"ps1": "ppg1", "note": ""}),
        ('"a, b" = acc_x', {"a, b": "acc_x"}, {"a, b": "acc_x"}),
        ("time, , acc_x", {}, ["time", "", "acc_x"]),
    ],
)
def test_the_form_takes_columns_by_name_or_by_position(typed, before, columns):
    form = FilePatternForm({"pattern": "*.csv", "columns": typed})
    assert form.is_valid()
    assert form.entry({"columns": before})["columns"] == columns
