"""Simulated people, the ways their files get changed, and what a third party then gets."""

import numpy as np
from django.conf import settings
from django.test import Client

from repository.access.gateway import Access
from repository.participants.services import create_link
from repository.studies.models import Study
from repository.studies.services import replace_manifest
from repository.uploads import chunks
from repository.uploads.originals import complete_files
from repository.uploads.services import start_ingest
from repository.workflows.new_version import new_version
from tests.samples import HEADER, manifest, table, walk_csv

NOBODY = '[[rules]]\nid = "closed"\nat_most = "aggregate"\nreason = "Our ethics board said so."'


def walk(number, take=0):
    return walk_csv(100 + number, duration_s=8, seed=take)


def people(*numbers, name="P{:02}", change=lambda text: text, take=0):
    return {f"{name.format(n)}/walking.csv": change(walk(n, take)) for n in numbers}


def trimmed(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[100:]]) + "\n"


def in_g(text):
    columns = np.loadtxt(text.splitlines()[1:], delimiter=",").T
    return table(HEADER.replace("m/s^2", "g"), columns[0], *(columns[1:] / 9.80665).round(5))


def crlf(text):
    return text.replace("\n", "\r\n")


def named(study, name):
    return next(
        each for each in Study.objects.get(pk=study.pk).participants.all() if each.name == name
    )


def names(study):
    return sorted(each.name for each in study.participants.all())


def shared_with(user, study):
    """The participants of whom the user would get recordings, with the level of each."""
    return {
        each.episode.participant.name: str(min(form.level for form in each.release.forms.values()))
        for each in Access.of(user, Study.objects.get(pk=study.pk)).episodes()
        if each.release.forms
    }


def link_of(study, name):
    return create_link(study.owner, named(study, name).pk).removeprefix(settings.SITE_URL)


def page_of(study, name):
    return " ".join(Client().get(link_of(study, name)).text.split())


def draft_of(study, work, files=None, **terms):
    """Start the next version, with exactly these files if any are given."""
    owner, draft = study.owner, new_version(study.owner, study.slug)
    work()
    replace_manifest(owner, draft.slug, manifest(**terms))
    if files is not None:
        for file in complete_files(draft).values():
            chunks.remove_file(owner, file.pk)
        for path, text in files.items():
            data = text.encode() if isinstance(text, str) else text
            chunks.receive_file(owner, draft.slug, path, len(data), [data])
    start_ingest(owner, draft.slug)
    work()
    return Study.objects.get(pk=draft.pk)
