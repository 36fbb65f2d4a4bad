import os
from datetime import timedelta
from pathlib import Path

import pytest
from django.core.files.storage import default_storage
from django.utils import timezone

from repository.studies.services import delete_draft
from repository.vault import objects
from repository.vault.keys import Damaged, create_key, move_key, seal, unseal
from repository.vault.models import Key, VaultObject

pytestmark = pytest.mark.django_db
CONTENT = os.urandom(3 << 20) + bytes(5 << 20)


def path_of(stored):
    return Path(default_storage.path(stored.storage_name))


@pytest.mark.parametrize("content", [b"", b"x", CONTENT], ids=len)
def test_an_object_comes_back_whole(content):
    key = create_key()
    assert b"".join(objects.read(objects.store(key, [content]), key)) == content


@pytest.mark.parametrize("damage", ["flip", "cut", "cut last byte", "extend", "swap", "delete"])
def test_damage_is_reported_and_never_served(damage):
    key = create_key()
    stored, other = objects.store(key, [CONTENT]), objects.store(key, [CONTENT[::-1]])
    data = path_of(stored).read_bytes()
    path_of(stored).unlink()
    if damage != "delete":
        path_of(stored).write_bytes(
            {
                "flip": data[:2_000_000] + bytes([data[2_000_000] ^ 1]) + data[2_000_001:],
                "cut": data[:2_000_000],
                "cut last byte": data[:-1],
                "extend": data + b"more",
                "swap": path_of(other).read_bytes(),
            }[damage]
        )
    served = []
    with pytest.raises(Damaged):
        served.extend(objects.read(stored, key))
    assert CONTENT.startswith(b"".join(served))


def test_a_sealed_value_needs_its_key_and_purpose_and_hides_its_length():
    key = create_key(create_key())
    sealed = seal(key, "a", "yes")
    assert len(sealed) == len(seal(key, "a", "no"))
    move_key(key, create_key())
    assert unseal(Key.objects.get(pk=key.pk), "a", sealed) == "yes"
    for wrong_key, purpose in [(create_key(), "a"), (key, "b")]:
        with pytest.raises(Damaged):
            unseal(wrong_key, purpose, sealed)


def test_all_of_a_participants_data_is_under_their_own_key(make_study):
    study = make_study()
    keys = {participant.name: participant.key_id for participant in study.participants.all()}
    assert len(set(keys.values())) == 2
    for file in study.files.all():
        assert file.key.parent_id == keys[file.details.path[:2]]
    for participant in study.participants.all():
        assert participant.episodes.get().recording.key_id == participant.key_id


def test_deleting_a_draft_destroys_its_keys_and_then_its_objects(make_study, owner):
    study = make_study(publish=False)
    paths = [path_of(stored) for stored in VaultObject.objects.all()]
    delete_draft(owner, study.slug)
    assert not Key.objects.exists()
    assert [path.exists() for path in paths] == [True] * 4
    objects.sweep()
    assert [path.exists() for path in paths] == [False] * 4


def test_the_sweep_takes_what_was_never_kept_and_nothing_else(monkeypatch):
    key = create_key()
    kept, forgotten = objects.store(key, [b"a"]), objects.store(key, [b"b"])
    objects.keep(kept)
    later = timezone.now() + timedelta(days=2)
    monkeypatch.setattr(timezone, "now", lambda: later)
    objects.sweep()
    assert (path_of(kept).exists(), path_of(forgotten).exists()) == (True, False)
