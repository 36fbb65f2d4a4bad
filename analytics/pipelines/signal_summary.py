"""The measures of a signal that no pipeline knows, such as a column that a moderator released."""

from collections.abc import Sequence

import numpy as np

from ingest.recording import Recording

SUMMARIES = {"mean": "Mean level", "sd": "Standard deviation"}


def summarize(recordings: Sequence[Recording], name: str, summary: str) -> float:
    """Summarize each channel of each episode, and average them by their numbers of samples."""
    found, weights = [], []
    for recording in recordings:
        streams = (each for each in recording.streams if each.kind == name)
        for signal in (*streams, *(each for each in recording.series if each.name == name)):
            for channel in np.asarray(signal.values, np.float64).T:
                if len(present := channel[np.isfinite(channel)]):
                    found.append(present.mean() if summary == "mean" else present.std())
                    weights.append(len(present))
    return float(np.average(found, weights=weights))
