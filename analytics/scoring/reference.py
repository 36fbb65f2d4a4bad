"""The reference pipelines as baselines: which can tell some classes apart, and by which names."""

from collections.abc import Sequence

from ingest.common_labels.vocabulary import built_in_vocabulary, lineage, lookup_key

# What the default method of each pipeline can find.
FOUND_BY = {
    "activity": ("still", "walking", "running"),
    "gestures": ("nod", "shake"),
    "heart": ("S1", "S2"),
}


def nearest_class(label: str, classes: Sequence[str]) -> str:
    """Return the class that a found label counts as, or "".

    That is the label itself or the nearest class above it. Failing that it is the only class under
    it, so `still` counts as `standing` where nobody sits.
    """
    lineages = {name: _lineage(name) for name in classes}
    own = _lineage(label)
    for wanted in own:
        if same := [name for name, names in lineages.items() if names[0] == wanted]:
            return same[0]
    under = [name for name, names in lineages.items() if own[0] in names]
    return under[0] if len(under) == 1 else ""


def finds_any(pipeline: str, classes: Sequence[str]) -> bool:
    return any(nearest_class(label, classes) for label in FOUND_BY[pipeline])


def _lineage(label: str) -> Sequence[str]:
    vocabulary = built_in_vocabulary()
    common = vocabulary.find(label)
    return lineage(common, vocabulary.parents) if common else [lookup_key(label)]
