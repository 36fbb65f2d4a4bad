"""Labels, companions and an app's spare files, on the server."""

from repository.studies.models import Episode
from repository.uploads.ingest_report import study_report
from repository.uploads.label_spellings import unify_labels
from tests.ingest.folder_layouts import sensor


def test_labels_have_one_spelling_though_episodes_are_read_separately(make_study, work):
    files = {"P1/walk.csv": sensor(label="Nod"), "P2/Walk.csv": sensor(label="nod")}
    files |= {"P3/walk.csv": sensor(), "P3/walk.txt": "0\t1\tNOD\n"}
    study = make_study(files, publish=False)
    unify_labels(study)
    work()
    report = study_report(study)
    assert (report.status, report.labels, len(report.episodes)) == ("ready", ("Nod", "walk"), 3)
    before = set(Episode.objects.values_list("pk", flat=True))
    unify_labels(study)
    assert set(Episode.objects.values_list("pk", flat=True)) == before


def test_companions_and_label_files_are_kept_under_their_participants_key(make_study):
    names = ["P1/a.vhdr", "P1/a.eeg", "P1/a.vmrk", "P1/a.TextGrid"]
    study = make_study(dict.fromkeys(names, b"\0\1\2" * 99), False, pattern="{participant}/*.vhdr")
    keys = {file.details.path: file.key.parent_id for file in study.files.all()}
    assert keys == dict.fromkeys(names, study.participants.get().key_id)
    assert not any(file.left_out for file in study_report(study).files)


def test_an_apps_spare_files_identify_no_one(make_study):
    spare = {"Annotation.csv": "", "Gravity.csv": "time,x,y,z\n", "info.csv": "An export.\n" * 40}
    digests = []
    for name in ("P1", "P2"):
        files = {f"{name}/{path}": text for path, text in (spare | {"acc.csv": sensor()}).items()}
        study = make_study(files, False, pattern="{participant}/*.csv")
        assert study_report(study).status == "ready"
        episode = Episode.objects.get(participant__study=study)
        digests.append(set(episode.fingerprints.values_list("digest", flat=True)))
    assert digests[0]
    assert not digests[0] & digests[1]
