"""Share earable recordings without exposing the people recorded.

This is the one package that users import. It only re-exports the libraries, and loads each name on
first use, so that importing it is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_EXPORTS = {
    "analytics.evaluation.estimators": "evaluate",
    "analytics.evaluation.transfer": "Transfer",
    "analytics.evaluation.window_report": "Report",
    "analytics.learning.model": "Model model_bytes read_model",
    "analytics.pipelines.audio_features": "oesense_features",
    "analytics.pipelines.head.pose": "estimate_poses",
    "analytics.pipelines.head.turns_and_leaning": "find_turns",
    "analytics.pipelines.interface": "Analysis Pipeline UnfitInput",
    "analytics.pipelines.registry": "find_pipeline",
    "collectors.checkouts": "CheckoutPreview",
    "collectors.client": "Client DraftProblems TrialRun",
    "collectors.connection": "ClientError Refused Rejected Unreachable",
    "collectors.loading": "load",
    "collectors.local_checkout": "Recordings",
    "collectors.queries": "Answer",
    "collectors.studies": "Study",
    "collectors.study_rereading": "ReaderChanges",
    "collectors.study_upload": "UploadResult",
    "ingest.formats.registry": "open_file read_file",
    "ingest.hdf5": "open_recording read_recording write_recording",
    "ingest.stream_kinds": "Kind",
    "ingest.errors": "InputError LimitExceeded Problem",
    "ingest.recording": "Recording Span Stream",
    "ingest.reader_interface": "ReadOptions ReadResult",
    "ingest.windows.window_sets": "LazyWindows Windows",
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    __version__: str

    from analytics.evaluation.estimators import evaluate as evaluate
    from analytics.evaluation.transfer import Transfer as Transfer
    from analytics.evaluation.window_report import Report as Report
    from analytics.learning.model import Model as Model
    from analytics.learning.model import model_bytes as model_bytes
    from analytics.learning.model import read_model as read_model
    from analytics.pipelines.audio_features import oesense_features as oesense_features
    from analytics.pipelines.head.pose import estimate_poses as estimate_poses
    from analytics.pipelines.head.turns_and_leaning import find_turns as find_turns
    from analytics.pipelines.interface import Analysis as Analysis
    from analytics.pipelines.interface import Pipeline as Pipeline
    from analytics.pipelines.interface import UnfitInput as UnfitInput
    from analytics.pipelines.registry import find_pipeline as find_pipeline
    from collectors.checkouts import CheckoutPreview as CheckoutPreview
    from collectors.client import Client as Client
    from collectors.client import DraftProblems as DraftProblems
    from collectors.client import TrialRun as TrialRun
    from collectors.connection import ClientError as ClientError
    from collectors.connection import Refused as Refused
    from collectors.connection import Rejected as Rejected
    from collectors.connection import Unreachable as Unreachable
    from collectors.loading import load as load
    from collectors.local_checkout import Recordings as Recordings
    from collectors.queries import Answer as Answer
    from collectors.studies import Study as Study
    from collectors.study_rereading import ReaderChanges as ReaderChanges
    from collectors.study_upload import UploadResult as UploadResult
    from ingest.errors import InputError as InputError
    from ingest.errors import LimitExceeded as LimitExceeded
    from ingest.errors import Problem as Problem
    from ingest.formats.registry import open_file as open_file
    from ingest.formats.registry import read_file as read_file
    from ingest.hdf5 import open_recording as open_recording
    from ingest.hdf5 import read_recording as read_recording
    from ingest.hdf5 import write_recording as write_recording
    from ingest.reader_interface import ReadOptions as ReadOptions
    from ingest.reader_interface import ReadResult as ReadResult
    from ingest.recording import Recording as Recording
    from ingest.recording import Span as Span
    from ingest.recording import Stream as Stream
    from ingest.stream_kinds import Kind as Kind
    from ingest.windows.window_sets import LazyWindows as LazyWindows
    from ingest.windows.window_sets import Windows as Windows
else:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("earshare")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'earshare' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
