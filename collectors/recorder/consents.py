"""Reads and writes each participant's consent in the study's participants table."""

import csv
import io
from collections.abc import Collection

from collectors.recorder.study_folder import StudyFolder, replace_file
from ingest.errors import InputError, Problem
from ingest.input_limits import Limits
from ingest.study.manifest import Consent
from ingest.study.metadata_tables import ID_NAMES, ParticipantRow
from ingest.study.validation import check_participants
from ingest.tables.header_detection import normalize_name

_NEW_TABLE = "participants.csv"


def consent_on_record(study: StudyFolder, participant: str) -> Consent | None:
    """Return a participant's consent: the study's if they have files but no entry, None if new."""
    if (plan := study.plan()) is None or (manifest := study.manifest()) is None:
        return None
    stated = None
    if path := plan.participants_table:
        data = (study.root / path).read_bytes()
        # Their own blank entry is not yet an error, since they are about to be asked.
        rows = _read(study, path, data, {*plan.participants, participant}, awaited=participant)
        stated = rows[participant].consent if participant in rows else None
    return stated or (manifest.consent if participant in plan.participants else None)


def check_consent(study: StudyFolder, participant: str, consent: Consent) -> None:
    """Check before recording that this consent can be stored, so that it cannot fail afterwards."""
    if consent is Consent.SHARE and consent_on_record(study, participant) is Consent.AGGREGATE:
        raise InputError(
            f"{participant} is on record as consenting to aggregate results only, and this would "
            "widen that for all their recordings. If they agree, change it in the study's files."
        )
    _edited_table(study, participant, consent)


def record_consent(study: StudyFolder, participant: str, consent: Consent) -> None:
    """Store a participant's consent. This can only narrow what is on record."""
    if edit := _edited_table(study, participant, consent):
        replace_file(study.root / edit[0], [edit[1]])


def _edited_table(
    study: StudyFolder, participant: str, consent: Consent
) -> tuple[str, bytes] | None:
    if (plan := study.plan()) is None:
        return None
    path, people = plan.participants_table, {*plan.participants, participant}
    data = (study.root / path).read_bytes() if path else b"participant,consent\n"
    path = path or _NEW_TABLE
    rows = _read(study, path, data, people, awaited=participant) if plan.participants_table else {}
    stated = {name: rows[name].consent if name in rows else None for name in people}
    if (own := stated.pop(participant)) in (consent, Consent.AGGREGATE):
        return None
    if consent is Consent.SHARE and None in stated.values() and own is None:
        return None  # the table marks only exceptions, and one `share` would make the rest doubtful
    refusal = InputError(
        Problem(
            f"the recorder cannot edit this table. Give {participant} the consent {consent} in it, "
            "or save it as UTF-8 CSV with the header on its first line.",
            path,
        )
    )
    try:
        edited = _with_consent(data.decode("utf-8-sig"), participant, consent)
    except (ValueError, StopIteration, csv.Error):
        raise refusal from None
    edited = data[: 3 * data.startswith(b"\xef\xbb\xbf")] + edited
    if _read(study, path, edited, people).get(participant, ParticipantRow({})).consent != consent:
        raise refusal
    return path, edited


def _with_consent(text: str, participant: str, consent: Consent) -> bytes:
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    header, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    names = [normalize_name(name) for name in header]
    who = next(names.index(name) for name in ID_NAMES if name in names)
    if "consent" not in names:
        header, names = [*header, "consent"], [*names, "consent"]
    rows = [row + [""] * (len(header) - len(row)) for row in rows if any(row)]
    own = next((row for row in rows if row[who].strip().casefold() == participant.casefold()), None)
    if own is None:
        rows.append(own := [participant if n == who else "" for n in range(len(header))])
    own[names.index("consent")] = consent
    out, ending = io.StringIO(), "\r\n" if "\r\n" in text else "\n"
    csv.writer(out, delimiter=delimiter, lineterminator=ending).writerows([header, *rows])
    return out.getvalue().encode()


def _read(
    study: StudyFolder, path: str, data: bytes, people: Collection[str], awaited: str = ""
) -> dict[str, ParticipantRow]:
    manifest, limits = study.manifest(), Limits.from_environment()
    assert manifest is not None
    # A crash can leave the row of someone whose only episode is still a journal.
    waiting = {journal.parents[1].name for journal in study.journals()}
    choices = (
        {*people, *waiting},
        {*people},
        {*people, *waiting} - {awaited},
        {*people} - {awaited},
    )
    for known in choices:
        rows, report = check_participants(manifest, path, io.BytesIO(data), known, limits)
        if not report.problems:
            return rows
    raise InputError(*report.problems)
