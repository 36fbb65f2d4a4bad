"""Activity recognition: what the wearer is doing at each moment, and for how long."""

from functools import partial

from analytics.pipelines.activity import bounce, fit, forest, networks, oesense
from analytics.pipelines.activity.timeline import MEASURES, combine
from analytics.pipelines.interface import Learner, Pipeline
from ingest.recording import Kind

PIPELINE = Pipeline(
    name="activity",
    version=1,
    inputs=frozenset({Kind.ACC}),
    measures=MEASURES,
    methods={"bounce": bounce.analyze, "fit": fit.analyze},
    combine=combine,
    learners={
        "forest": Learner(forest.train, forest.apply),
        **{
            name: Learner(
                partial(oesense.train, classifier=name), oesense.apply, oesense.personalize
            )
            for name in oesense.CLASSIFIERS
        },
        **{
            name: Learner(partial(networks.train, name=name), networks.apply, local_only=True)
            for name in ("cnn", "carn")
        },
    },
    scored_by="moments",
)
