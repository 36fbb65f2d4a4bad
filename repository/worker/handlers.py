"""The code that runs each kind of job."""

from collections.abc import Callable
from dataclasses import dataclass

from repository.checkouts import prepare_job
from repository.jobs.services import JobKind
from repository.learning import services as learning
from repository.notices import services as notices
from repository.operations import corrected_version
from repository.queries import answer_job, measure_cache, measure_job, script_job, script_trials
from repository.uploads import plan_study_job, read_episode_job, reread_job
from repository.workflows import extend_vocabulary, import_upload, withdraw


@dataclass(frozen=True)
class Handler:
    """How to run a job, and what to do when its attempts are used up.

    Both get the job's subject, and both may be called again for the same one.
    """

    run: Callable[[str], None]
    give_up: Callable[[str], None] = lambda subject: None


HANDLERS = {
    JobKind.TAKE_IN: Handler(import_upload.import_upload, import_upload.give_up),
    JobKind.PLAN_STUDY: Handler(plan_study_job.plan_episodes, plan_study_job.give_up),
    JobKind.READ_EPISODE: Handler(read_episode_job.read_episode, read_episode_job.give_up),
    JobKind.REREAD_EPISODE: Handler(reread_job.reread_episode, reread_job.give_up),
    JobKind.PUBLISH_WHEN_READ: Handler(corrected_version.publish_when_read),
    JobKind.PREPARE_CHECKOUT: Handler(prepare_job.prepare_checkout, prepare_job.give_up),
    JobKind.MEASURE_PARTICIPANT: Handler(measure_job.measure_participant, measure_job.give_up),
    JobKind.MAKE_SHEETS: Handler(measure_cache.build_cache),
    JobKind.RUN_SCRIPT: Handler(script_job.run, answer_job.give_up),
    JobKind.TRY_SCRIPT: Handler(script_trials.run, script_trials.give_up),
    JobKind.ANSWER_QUERY: Handler(answer_job.compute_answer, answer_job.give_up),
    JobKind.LEARN: Handler(learning.run, learning.give_up),
    JobKind.SEND_MAIL: Handler(notices.mail_notice),
    JobKind.PURGE: Handler(withdraw.purge),
    JobKind.APPLY_VOCABULARY: Handler(extend_vocabulary.apply_vocabulary),
}
