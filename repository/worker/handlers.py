"""The code that runs each kind of job."""

from collections.abc import Callable
from dataclasses import dataclass

from repository.checkouts import prepare_job
from repository.jobs.services import Kind
from repository.learning import services as learning
from repository.notices import services as notices
from repository.queries import answer_job, measure_cache, measure_job, script_job, script_trials
from repository.uploads import plan_study_job, read_episode_job
from repository.workflows import import_upload, withdraw


@dataclass(frozen=True)
class Handler:
    """How to run a job, and what to do when its attempts are used up.

    Both get the job's subject, and both may be called again for the same one.
    """

    run: Callable[[str], None]
    give_up: Callable[[str], None] = lambda subject: None


HANDLERS = {
    Kind.TAKE_IN: Handler(import_upload.take_in, import_upload.give_up),
    Kind.PLAN_STUDY: Handler(plan_study_job.plan, plan_study_job.give_up),
    Kind.READ_EPISODE: Handler(read_episode_job.read, read_episode_job.give_up),
    Kind.PREPARE_CHECKOUT: Handler(prepare_job.prepare, prepare_job.give_up),
    Kind.MEASURE_PARTICIPANT: Handler(measure_job.measure, measure_job.give_up),
    Kind.MAKE_SHEETS: Handler(measure_cache.make_sheets),
    Kind.RUN_SCRIPT: Handler(script_job.run, answer_job.give_up),
    Kind.TRY_SCRIPT: Handler(script_trials.run, script_trials.give_up),
    Kind.ANSWER_QUERY: Handler(answer_job.compute, answer_job.give_up),
    Kind.LEARN: Handler(learning.run, learning.give_up),
    Kind.SEND_MAIL: Handler(notices.send),
    Kind.PURGE: Handler(withdraw.purge),
}
