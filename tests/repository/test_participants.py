import io
import shutil
import zipfile
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import pytest
import zstandard
from cryptography.cobblestone import Cobblestone256Decryptor
from cryptography.exceptions import InvalidTag
from django.conf import settings
from django.core import mail
from django.db import connection
from django.db.models import Q
from django.test import Client

from repository.checkouts.file_release import release_files
from repository.checkouts.services import create_checkout
from repository.errors import Conflict, NotFound, Refused
from repository.participants import services
from repository.queries.services import ask, collect
from repository.uploads import participant_removal
from repository.uploads.chunks import receive_file
from repository.uploads.originals import complete_files, content_of
from repository.uploads.services import start_ingest
from repository.vault.keys import derive
from repository.vault.models import Key, VaultObject
from repository.workflows.publish import publish
from repository.workflows.withdraw import withdraw
from tests.samples import recordings_in, walk_csv

FILES = {
    "Ann/walk.csv": walk_csv(100),
    "Bo/walk.csv": walk_csv(120),
    "Cy/walk.csv": walk_csv(110),
    "participants.csv": "participant;age;consent\nann;77,25;\nBo;31;\nCy;45;aggregate\nAn;77;\n",
    "truth.csv": "file,steps\n.\\Ann\\walk.csv,4242\nBo/walk.csv,16\nAnn/lost.csv,4242\n",
}


@pytest.fixture
def study(make_study, owner, work):
    draft = make_study(FILES, publish=False)
    receive_file(owner, draft.slug, "Ann/notes/day.txt", 4, [b"4242"])
    start_ingest(owner, draft.slug)
    work()
    return publish(owner, draft.slug)


def named(study, name):
    return next(p for p in services.participants_of(study.owner, study.slug) if p.name == name)


def link_for(study, name):
    address = services.create_link(study.owner, named(study, name).pk)
    return address.removeprefix(settings.SITE_URL)


def readable(vault):
    """Everything in a vault folder that any key in the database opens."""
    secrets = [derive(key, b"objects") for key in Key.objects.all()]
    found = {}
    for path in (path for path in vault.rglob("*") if path.is_file()):
        for secret in secrets:
            cipher = Cobblestone256Decryptor(secret, context=bytes.fromhex(path.name))
            with suppress(InvalidTag):
                packed = cipher.update(path.read_bytes()) + cipher.finalize()
                found[path.name] = zstandard.ZstdDecompressor().decompressobj().decompress(packed)
    return found


def test_consent_is_recorded_for_each(study, owner, api):
    people = api(owner).get(f"/api/v1/studies/{study.slug}/participants/").json()
    assert [(p["name"], c["consent"], c["stated_by"]) for p in people for c in p["consents"]] == [
        ("Ann", "share", "study.toml"),
        ("Bo", "share", "study.toml"),
        ("Cy", "aggregate", "the participants table"),
    ]


def test_a_link_shows_and_gives_one_participants_data(study, member, verified, check_out, work):
    check_out(verified, study)
    create_checkout(member, [study.slug], accept_terms=True)  # and never downloaded
    work()
    link = link_for(study, "Ann")
    page = Client().get(link).text
    assert "77,25" in page
    assert "verified (South Institute, DE; verified)" in page
    assert "motion (full)" in page
    assert "member (" not in page
    assert "South Institute" not in Client().get(link_for(study, "Cy")).text
    with zipfile.ZipFile(io.BytesIO(Client().get(f"{link}download/").getvalue())) as archive:
        assert archive.namelist() == ["about-you.json", "originals/Ann/walk.csv", "episode-1.h5"]
        assert archive.read("originals/Ann/walk.csv").decode() == FILES["Ann/walk.csv"]
        assert len(recordings_in({"a.h5": archive.read("episode-1.h5")})[0].streams[0]) == 1200


def test_a_link_ends_when_it_is_replaced_or_revoked(study):
    first, second = link_for(study, "Ann"), link_for(study, "Ann")
    assert [Client().get(link).status_code for link in (first, second)] == [404, 200]
    Client().post(second, {"action": "revoke"})
    assert [Client().get(second + end).status_code for end in ("", "download/")] == [404, 404]


def test_a_participant_can_stop_sharing_recordings(study, verified, check_out):
    check_out(verified, study)
    Client().post(link_for(study, "Ann"), {"action": "narrow"})
    with pytest.raises(Refused, match="access has changed"):
        release_files(verified, verified.checkouts.get().pk)
    assert len(recordings_in(check_out(verified, study))) == 1
    assert [each.given.consent for each in named(study, "Ann").consents.all()][-1] == "aggregate"


def test_narrowed_consent_outlasts_another_upload(study, make_study, verified, check_out):
    Client().post(link_for(study, "Ann"), {"action": "narrow"})
    assert len(recordings_in(check_out(verified, make_study(FILES)))) == 1


def test_after_a_withdrawal_an_earlier_copy_of_the_vault_is_closed(
    threads_db, study, owner, member, verified, approve, check_out, work, tmp_path
):
    approve(verified, study)
    known_as = {
        each.attributes["participant"] for each in recordings_in(check_out(verified, study))
    }
    create_checkout(member, [study.slug], accept_terms=True)
    exact = ask(owner, [study.slug], "steps.cadence_spm", "mean", Decimal(1))
    work()
    copy = Path(shutil.copytree(settings.INSTALLATION.vault, tmp_path / "vault"))
    before, wrapped = readable(copy), bytes(named(study, "Ann").key.wrapped)
    assert any(b"77,25" in data for data in before.values())  # in the prepared table
    database = Path(connection.settings_dict["NAME"])

    def on_disk():
        """Only SQLite's files are EarShare's to overwrite."""
        return b"".join(path.read_bytes() for path in database.parent.glob(f"{database.name}*"))

    keys = [named(study, name).key for name in ("Bo", "Cy")]
    theirs = VaultObject.objects.filter(Q(key__in=keys) | Q(key__parent__in=keys))
    others = {each.pk.hex for each in theirs}
    assert wrapped in on_disk() or connection.vendor != "sqlite"
    link = link_for(study, "Ann")
    assert Client().post(link, {"action": "withdraw"}).status_code == 400
    assert Client().post(link, {"action": "withdraw", "understood": "on"}).status_code == 200

    assert wrapped not in on_disk()
    assert readable(copy).keys() == others  # what is Bo's or Cy's alone, and no shared table
    assert 4 <= len(others) < len(before)
    work()
    now = readable(settings.INSTALLATION.vault)
    assert not (before.keys() - others) & {p.name for p in settings.INSTALLATION.vault.rglob("*")}
    assert sorted(data.decode("utf-8-sig") for name, data in now.items() if name not in others) == [
        "file,steps\r\nBo/walk.csv,16\r\n",
        "participant,age,consent\r\nBo,31,\r\nCy,45,aggregate\r\n",
    ]

    assert Client().get(link).status_code == 404
    for user in (member, verified):
        with pytest.raises(Refused, match="a participant withdrew"):
            release_files(user, user.checkouts.get().pk)
    assert collect(owner, exact.pk).value is None
    (remaining,) = recordings_in(check_out(verified, study))
    (gone,) = known_as - {remaining.attributes["participant"]}
    (told,) = (m for m in mail.outbox if "Delete" in m.subject)
    assert (told.to, gone in told.body) == ([verified.email], True)
    assert not member.notices.exists()
    assert "Ann" not in " ".join(m.body for m in mail.outbox)
    study.refresh_from_db()
    assert (study.participant_count, study.withdrawals.get().name) == (2, "Ann")


def test_a_private_question_is_asked_anew_after_a_withdrawal(study, member, work):
    first = ask(member, [study.slug], "steps.steps", "mean", Decimal(1))
    work()
    withdraw(named(study, "Bo"), study.owner)
    assert collect(member, first.pk).value is not None
    assert not ask(member, [study.slug], "steps.steps", "mean", Decimal(1)).repeated


@pytest.mark.slow
def test_withdrawn_recordings_cannot_be_published_again(study, owner, make_study):
    earlier_draft, twin = make_study(FILES, publish=False), make_study(FILES)
    withdraw(named(study, "Ann"), owner)
    for other in (earlier_draft, twin):
        assert sorted(each.name for each in other.participants.all()) == ["Bo", "Cy"]
    with pytest.raises(Conflict, match=r"Ann/walk\.csv: its participant has withdrawn"):
        publish(owner, make_study(FILES, publish=False).slug)


def test_two_withdrawals_at_once_leave_neither_in_a_shared_table(study, monkeypatch):
    replace, bo = participant_removal._add_replacement, named(study, "Bo")

    def overtaken(*arguments):
        replace(*arguments)
        monkeypatch.setattr(participant_removal, "_add_replacement", replace)
        withdraw(bo, None)

    monkeypatch.setattr(participant_removal, "_add_replacement", overtaken)
    withdraw(named(study, "Ann"), None)
    people = b"".join(content_of(complete_files(study)["participants.csv"]))
    assert people.decode("utf-8-sig").split() == ["participant,age,consent", "Cy,45,aggregate"]
    with pytest.raises(NotFound):
        withdraw(bo, None)


def test_a_table_that_cannot_be_read_is_destroyed_whole(make_study, owner):
    study = make_study({name: FILES[name] for name in list(FILES)[:2]} | {"truth.csv": "Ann did 9"})
    withdraw(named(study, "Ann"), None)
    assert list(complete_files(study)) == ["Bo/walk.csv"]
    assert "destroyed whole" in owner.notices.get().body


def test_the_last_withdrawal_leaves_a_study_whose_pages_still_work(study, owner, member, browse):
    for name in ("Ann", "Bo", "Cy"):
        withdraw(named(study, name), None)
    assert not study.files.exists()
    for page in ("", "manage/", "policy/", "labels/", "participants/", "activity/"):
        assert browse(owner).get(f"/studies/{study.slug}/{page}").status_code == 200
    assert browse(member).get(f"/studies/{study.slug}/checkout/").status_code == 400
