"""Compares the recordings that were written with those that came back from a server."""

import hashlib

from ingest.formats.registry import read_file

MEASURE = "steps.cadence_spm"


def digests(recordings):
    return sorted(
        hashlib.sha256(each.stream("acc").values.astype("<f4").tobytes()).hexdigest()
        for each in recordings
    )


def written(folder):
    return digests(read_file(path).recording for path in folder.glob("P*/*.csv"))


def received(client, slug):
    with client.checkout(slug, accept_terms=True) as recordings:
        return digests(recordings)
