"""Head gestures in the IMU, and taps and strokes on the face in in-ear audio."""

from functools import partial

from analytics.pipelines.gestures import (
    char_segmentation,
    earace,
    forest,
    neural_learner,
    nod_shake_detector,
    oesense,
)
from analytics.pipelines.gestures.measures import MEASURES, combine
from analytics.pipelines.interface import Learner, Pipeline
from ingest.stream_kinds import Kind

PIPELINE = Pipeline(
    name="gestures",
    version=1,
    inputs=frozenset({Kind.ACC, Kind.GYRO}),
    measures=MEASURES,
    methods={"gravity": nod_shake_detector.analyze, "char": char_segmentation.analyze},
    combine=combine,
    learners={
        "forest": Learner(forest.train, forest.apply),
        "oesense": Learner(oesense.train, oesense.apply, inputs=frozenset({Kind.AUDIO})),
        "earace": Learner(earace.train, earace.apply, inputs=frozenset({Kind.AUDIO})),
        **{
            name: Learner(
                partial(neural_learner.train, name=name), neural_learner.apply, local_only=True
            )
            for name in ("cnn", "carn")
        },
    },
    scored_by="events",
)
