"""A simulated study, and what it must look like when it has come back from a server."""

import hashlib

from analytics.simulated_study import SimulatedStudy, write_study
from ingest.formats.registry import read_file

MEASURE = "steps.cadence_spm"


def walks(folder, participants=3, seed=0, **more):
    study = SimulatedStudy("Simulated walks", participants=participants, **{"duration_s": 8} | more)
    return write_study(folder, study, seed)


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
