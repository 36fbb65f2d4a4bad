"""Keeps speech out of an upload from a study that is recorded with --reduce."""

from collectors.recorder.study_folder import StudyFolder
from ingest.errors import InputError, Problem
from ingest.input_limits import Limits
from ingest.study.folder_or_zip import FolderFiles
from ingest.study.validation import load_plan, read_episodes


def refuse_speech(study: StudyFolder) -> None:
    """Raise if any episode may hold speech, as an upload also sends those without --reduce."""
    from policies.speech_removal import recording_may_hold_speech

    if study.manifest() is None:
        return
    limits = Limits.from_environment()
    manifest, plan = load_plan(files := FolderFiles(study.root, limits))
    for episode in read_episodes(files, manifest, plan, limits):
        unread = any(file.problems or file.format == "unknown" for file in episode.files)
        if unread or (episode.recording and recording_may_hold_speech(episode.recording)):
            message = (
                "this is not reduced and may hold speech, and an upload would send it too. Move it "
                "out of the study, or record into another folder."
            )
            raise InputError(Problem(message, episode.plan.paths[0]))
