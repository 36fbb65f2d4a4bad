"""Activity recognition: what the wearer is doing at each moment, and for how long."""

from functools import partial

from analytics.pipelines.activity import ear_seal_check, forest, neural_learner, oesense, rule_based
from analytics.pipelines.activity.label_smoothing import MEASURES, combine
from analytics.pipelines.interface import Learner, Pipeline
from ingest.stream_kinds import Kind

PIPELINE = Pipeline(
    name="activity",
    version=1,
    inputs=frozenset({Kind.ACC}),
    measures=MEASURES,
    methods={"bounce": rule_based.analyze, "fit": ear_seal_check.analyze},
    combine=combine,
    learners={
        "forest": Learner(forest.train, forest.apply),
        **{
            name: Learner(
                partial(oesense.train, classifier=name),
                oesense.apply,
                oesense.personalize,
                inputs=frozenset({Kind.AUDIO}),
            )
            for name in oesense.CLASSIFIERS
        },
        **{
            name: Learner(
                partial(neural_learner.train, name=name), neural_learner.apply, local_only=True
            )
            for name in ("cnn", "carn")
        },
    },
    scored_by="moments",
)
