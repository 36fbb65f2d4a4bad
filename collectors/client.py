"""EarShare from a notebook or a script. Every call blocks, and none needs an event loop."""

import math
import operator
import os
import tokenize
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from collectors import (
    catalogue,
    checkouts,
    credentials,
    queries,
    scores,
    study_rereading,
    study_upload,
)
from collectors.checkouts import CheckoutPreview, Selection
from collectors.connection import ClientError, Connection, Refused, Rejected, Unreachable
from collectors.local_checkout import CheckoutFolder, Recordings
from collectors.queries import Answer, Epsilon, ModelQuestion, Question
from collectors.studies import Study, find_study
from collectors.study_rereading import ReaderChanges
from collectors.study_upload import UploadResult
from ingest.errors import InputError, Problem
from ingest.progress import Progress
from ingest.recording import Recording

__all__ = [
    "Answer",
    "CheckoutPreview",
    "Client",
    "ClientError",
    "DraftProblems",
    "InputError",
    "ReaderChanges",
    "Recording",
    "Recordings",
    "Refused",
    "Rejected",
    "Study",
    "TrialRun",
    "Unreachable",
    "UploadResult",
]

Texts = str | Iterable[str]  # one, or several
PathLike = str | os.PathLike[str]
Files = PathLike | Iterable[PathLike]
Model = PathLike | bytes
Pair = tuple[float, float]
Bounds = Pair | Sequence[Pair]


class DraftProblems(InputError):
    """The server has the files, and found problems in them."""

    uploaded: UploadResult


@dataclass(frozen=True)
class TrialRun:
    """A script's or a model's run on one simulated participant."""

    value: tuple[float, ...] | None
    clamped: bool
    output: str
    problem: str
    seconds: float


class Client:
    """A client for one EarShare server.

    `Client()` reads EARSHARE_URL and EARSHARE_TOKEN, or what `earshare login` saved. A token that
    was set or saved for one server is never sent to another. `token=""` is a visitor.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        url = credentials.configured_url() if url is None else url
        token = credentials.token_for(url) if token is None else token.strip()
        self.connection = Connection(url, token)  # what the other modules of `collectors` take

    @property
    def url(self) -> str:
        return self.connection.url

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. What was checked out stays readable."""
        self.connection.close()

    def search(self, words: str = "", **facets: str | Sequence[str]) -> list[Study]:
        """Search the catalogue and your own drafts. Give facets as in `sensor="acc"`."""
        chosen = {name: [v] if isinstance(v, str) else v for name, v in facets.items()}
        found = catalogue.search_studies(self.connection, words, chosen)
        return list(map(Study.from_entry, found))

    def study(self, slug: str) -> Study:
        return find_study(self.connection, slug)

    def upload(
        self,
        path: PathLike,
        *,
        publish: bool = False,
        draft: str | None = None,
        new: bool = False,
        prune: bool = False,
        rules: str | None = None,
        version_of: str | None = None,
        signed_consent: bool = False,
        progress: Progress = lambda *_: None,
    ) -> UploadResult:
        """Upload a study folder or zip, and wait until it is read. Repeat to resume or fix it.

        The files go to `draft`, to the next version of the study `version_of`, with `new` to a new
        study, or else to the draft that was last uploaded from this path. `prune` removes the
        draft's files that are no longer here. `rules` is the text of your own rules.
        `signed_consent` records that people signed the study's consent text, whose limits then
        bind. Raises `DraftProblems` if the server finds any.
        """
        done = study_upload.upload_study(
            self.connection,
            Path(path).expanduser(),
            publish=publish,
            draft=draft,
            new=new,
            prune=prune,
            rules=rules,
            version_of=version_of,
            signed_consent=signed_consent,
            progress=progress,
        )
        return self._without_problems(done, "upload again")

    def reader_changes(self, slug: str) -> ReaderChanges:
        """Show what the server's corrected reader would read differently in your own study."""
        return study_rereading.get_reader_changes(self.connection, slug)

    def reread(
        self,
        slug: str,
        *,
        publish: bool = False,
        release: Texts = (),
        manifest: str | None = None,
        progress: Progress = lambda *_: None,
    ) -> UploadResult:
        """Read a study's stored files again: as its next version or, if it is a draft, in place.

        `release` names the kinds of newly read data that others may get, such as "ecg". `manifest`
        is the text of a study.toml to replace the stored one. Raises `DraftProblems` as `upload`.
        """
        done = study_rereading.reread_study(
            self.connection,
            slug,
            publish=publish,
            release=_as_strings(release),
            manifest=manifest,
            progress=progress,
        )
        return self._without_problems(done, "reread the draft, with `manifest` for other options")

    def _without_problems(self, done: UploadResult, remedy: str) -> UploadResult:
        if done.problems:
            state = "study" if done.published else "draft"
            error = DraftProblems(
                *done.problems,
                f"Fix each of these, and {remedy}. The {state} is {done.study}: "
                f"{self.url}/studies/{done.study}/",
            )
            error.uploaded = done
            raise error
        return done

    def preview(
        self,
        slugs: Texts = (),
        *,
        data_types: Texts = (),
        labels: Texts = (),
        environments: Texts = (),
        where: Texts = (),
        whole_catalogue: bool = False,
    ) -> CheckoutPreview:
        """Show what `checkout` would give, why, and on which terms. Nothing is downloaded."""
        selection = _selection(data_types, labels, environments, where, whole_catalogue)
        return checkouts.preview_checkout(self.connection, _as_strings(slugs), selection)

    def checkout(
        self,
        slugs: Texts = (),
        folder: PathLike | None = None,
        *,
        accept_terms: bool = False,
        data_types: Texts = (),
        labels: Texts = (),
        environments: Texts = (),
        where: Texts = (),
        whole_catalogue: bool = False,
        progress: Progress = lambda *_: None,
    ) -> Recordings:
        """Download what the policy allows you. Each recording is read when it is asked for.

        Without a `folder`, the files are in a private temporary one until the result is closed or
        dropped. Every `where`, such as "age>=30", must hold; of the other terms, any one value.
        """
        slugs = _as_strings(slugs)
        selection = _selection(data_types, labels, environments, where, whole_catalogue)
        offer = checkouts.preview_checkout(self.connection, slugs, selection)
        if not accept_terms:
            listed = "".join(f"\n  {term}" for term in offer.terms)
            raise Refused(f"To accept these terms, pass accept_terms=True:{listed}")
        target = CheckoutFolder(folder)
        try:
            saved = checkouts.save_checkout(
                self.connection, slugs, target.path, selection, accept_terms=True, progress=progress
            )
            recordings = Recordings.of(saved.paths, offer, target)
        except BaseException:  # a notebook keeps the traceback, which would keep the files
            target.release()
            raise
        if saved.leftovers:
            warnings.warn(
                f"{target.path} has files from an earlier checkout that this one lacks. If a "
                "participant has withdrawn, delete theirs: "
                + ", ".join(path.name for path in saved.leftovers),
                stacklevel=2,
            )
        return recordings

    def query(
        self,
        slugs: Texts,
        measure: str = "",
        stat: str = "mean",
        *,
        epsilon: Epsilon | None = None,
        error: float | None = None,
        label: str = "",
        where: Texts = (),
        group_by: str = "",
        quantile: float | None = None,
        bins: int | None = None,
        bounds: Bounds = (),
        private: bool = False,
        compare: Texts = (),
        pool: bool = False,
    ) -> Answer:
        """Compute a statistic of a measure such as "steps.cadence_spm", under differential privacy.

        It spends `epsilon`, or what an interval of ±`error` needs. If you may download the inputs,
        the answer is exact and free, unless `private` is set. `compare` names two groups, whose
        difference is then in the answer. `pool` adds every study that can answer to `slugs`, which
        may be empty.
        """
        question = Question(
            measure,
            stat,
            label=label,
            where=_as_strings(where),
            group_by=group_by,
            quantile=None if quantile is None else _finite("quantile", quantile),
            bins=None if bins is None else operator.index(bins),
            bounds=_as_pairs(bounds),
            private=private,
            compare=_as_strings(compare),
        )
        return self._ask(_as_strings(slugs), question, epsilon, error, pool)

    def submit(
        self,
        script: PathLike,
        slugs: Texts,
        *,
        bounds: Bounds,
        epsilon: Epsilon | None = None,
        error: float | None = None,
        slot_s: float = Question.slot_s,
        stat: str = "mean",
        label: str = "",
        where: Texts = (),
        group_by: str = "",
        quantile: float | None = None,
        bins: int | None = None,
        private: bool = False,
        compare: Texts = (),
        pool: bool = False,
        files: Files = (),
    ) -> Answer:
        """Run `def measure(recordings)` on each participant, and answer as `query` does.

        `script` is a file, or the source itself. `bounds` has a pair for each number that it
        returns. Its failures are hidden and the budget is spent anyway, so use `try_script` first.
        It can open each of `files` by its name.
        """
        question = Question(
            stat=stat,
            label=label,
            where=_as_strings(where),
            group_by=group_by,
            quantile=None if quantile is None else _finite("quantile", quantile),
            bins=None if bins is None else operator.index(bins),
            bounds=_as_pairs(bounds),
            private=private,
            script=_read_script(script),
            slot_s=_finite("slot_s", slot_s),
            compare=_as_strings(compare),
            files=scores.send_data_files(self.connection, _as_paths(files)),
        )
        return self._ask(_as_strings(slugs), question, epsilon, error, pool)

    def try_script(
        self,
        script: PathLike,
        slugs: Texts,
        *,
        bounds: Bounds = (-1e15, 1e15),
        slot_s: float = Question.slot_s,
        files: Files = (),
    ) -> list[TrialRun]:
        """Run a script on simulated participants, with its output and errors, at no cost."""
        question = Question(
            bounds=_as_pairs(bounds),
            script=_read_script(script),
            slot_s=_finite("slot_s", slot_s),
            files=scores.send_data_files(self.connection, _as_paths(files)),
        )
        return self._try(slugs, question)

    def score(
        self,
        model: Model,
        slugs: Texts,
        *,
        epsilon: Epsilon | None = None,
        error: float | None = None,
        window_s: float | None = None,
        rate_hz: float | None = None,
        sensors: Texts = (),
        classes: Texts = (),
        frame: str = "device",
        recall: bool = False,
        slot_s: float = scores.SLOT_S,
        where: Texts = (),
        group_by: str = "",
        compare: Texts = (),
        private: bool = False,
        pool: bool = False,
    ) -> Answer:
        """Get the mean of each participant's balanced accuracy, or F1 for events, as `query` does.

        `model` is an ONNX file or its bytes, a file from `earshare train`, or the name of a
        reference pipeline. An ONNX model takes the `X` of `windows()` with these options, and
        `classes` name its scores in order. `recall` adds each class's, for half of the ε. A
        model's failures are hidden and the budget is spent anyway, so use `try_model` first.
        """
        question = Question(
            model=self._model(model, window_s, rate_hz, sensors, classes, frame, recall),
            slot_s=_finite("slot_s", slot_s),
            where=_as_strings(where),
            group_by=group_by,
            compare=_as_strings(compare),
            private=private,
        )
        return self._ask(_as_strings(slugs), question, epsilon, error, pool)

    def try_model(
        self,
        model: Model,
        slugs: Texts,
        *,
        window_s: float | None = None,
        rate_hz: float | None = None,
        sensors: Texts = (),
        classes: Texts = (),
        frame: str = "device",
        slot_s: float = scores.SLOT_S,
    ) -> list[TrialRun]:
        """Run a model on simulated participants, with its errors, at no cost."""
        asked = self._model(model, window_s, rate_hz, sensors, classes, frame, recall=False)
        return self._try(slugs, Question(model=asked, slot_s=_finite("slot_s", slot_s)))

    def publish_score(self, answer: Answer, name: str) -> None:
        """Put a private score on its study's leaderboard, under this name and your account's."""
        scores.publish(self.connection, answer.id, name)

    def leaderboard(self, slug: str) -> list[dict[str, Any]]:
        """List a study's published scores, in a board for each set of classes."""
        return scores.leaderboard(self.connection, slug)

    def summary(self, slug: str) -> dict[str, Any]:
        """Get the summary that a study's contributor has released, at no cost."""
        return scores.summary(self.connection, slug)

    def _model(
        self,
        model: Model,
        window_s: float | None,
        rate_hz: float | None,
        sensors: Texts,
        classes: Texts,
        frame: str,
        recall: bool,
    ) -> ModelQuestion:
        asked = ModelQuestion(
            window_s=None if window_s is None else _finite("window_s", window_s),
            rate_hz=None if rate_hz is None else _finite("rate_hz", rate_hz),
            sensors=_as_names(sensors),
            classes=_as_names(classes),
            frame=frame,
            recall=recall,
        )
        return scores.with_model(self.connection, asked, model)

    def _try(self, slugs: Texts, question: Question) -> list[TrialRun]:
        return [
            TrialRun(
                run["value"] and tuple(run["value"]),
                *(run[name] for name in ("clamped", "output", "problem", "seconds")),
            )
            for run in queries.try_script(self.connection, _as_strings(slugs), question)
        ]

    def _ask(
        self,
        slugs: Sequence[str],
        question: Question,
        epsilon: Epsilon | None,
        error: float | None,
        pool: bool,
    ) -> Answer:
        if (epsilon is None) == (error is None):
            raise InputError("Give either epsilon=E, or error=X to spend what that error needs.")
        error = None if error is None else _finite("error", error)
        if pool:
            slugs = queries.pool(self.connection, slugs, question, epsilon)["studies"]
        expected = queries.estimate(self.connection, slugs, question, epsilon, error)
        if expected["warning"]:
            warnings.warn(expected["warning"], stacklevel=3)
        if epsilon is None:
            epsilon = expected["epsilon"] or 1  # an exact answer costs 0, which is not a valid ε
        started = queries.start(self.connection, slugs, question, epsilon)
        return queries.wait_for(self.connection, started)


def _as_strings(given: Texts) -> tuple[str, ...]:
    texts = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    if others := [each for each in texts if not isinstance(each, str)]:
        raise TypeError(f"Expected text, such as a study's slug, not {type(others[0]).__name__}.")
    return texts


def _as_names(given: Texts) -> list[str]:
    return given.split(",") if isinstance(given, str) else [str(name) for name in given]


def _as_paths(files: Files) -> list[Path]:
    return [Path(each) for each in ([files] if isinstance(files, str | os.PathLike) else files)]


def _selection(
    data_types: Texts, labels: Texts, environments: Texts, where: Texts, whole_catalogue: bool
) -> Selection:
    return Selection(
        _as_strings(data_types),
        _as_strings(labels),
        _as_strings(environments),
        _as_strings(where),
        whole_catalogue=whole_catalogue,
    )


def _finite(name: str, number: float) -> float:
    """Convert to a plain finite float, since JSON takes neither NumPy's numbers nor infinities."""
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}.")
    return float(number)


def _as_pairs(bounds: Bounds) -> list[Pair]:
    try:
        given: list[Any] = list(bounds)
        pairs = [given] if given and not isinstance(given[0], Iterable) else given
        ends = [(float(low), float(high)) for low, high in pairs]
    except (TypeError, ValueError):
        raise InputError("Write bounds as (low, high), or as a list of such pairs.") from None
    return [(_finite("bounds", low), _finite("bounds", high)) for low, high in ends]


def _read_script(script: PathLike) -> str:
    if not isinstance(script, str | os.PathLike):
        raise TypeError(
            "Give the script's source or its file. A function would arrive without its imports."
        )
    if isinstance(script, str) and ("\n" in script or script.startswith("def ") or not script):
        source = script
    else:
        try:
            with tokenize.open(Path(script).expanduser()) as file:
                source = file.read()
        except OSError as error:
            message = f"cannot be opened: {error.strerror}. Check the path."
            raise InputError(Problem(message, os.fspath(script))) from None
        except (SyntaxError, UnicodeError):
            message = "it is not UTF-8. Save it as UTF-8."
            raise InputError(Problem(message, os.fspath(script))) from None
    if not source.strip():
        raise InputError("The script is empty. It needs a function: def measure(recordings): ...")
    return source
