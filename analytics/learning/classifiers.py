"""Forest, logistic and SVM classifiers: scikit-learn fits them, and NumPy alone applies them.

`features` has a row for each example, all finite, and `classes` its class's number, with every
number from 0 up present. Classes are weighted equally, whatever their sizes.
"""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import softmax

from analytics.learning.model import Arrays
from ingest.sample_rates import Floats

ClassIndices = NDArray[np.intp]
_BATCH_ROWS = 2048


def fit_forest(
    features: Floats, classes: ClassIndices, trees: int = 200, least_leaf: int = 2
) -> Arrays:
    """Fit extremely randomized trees."""
    from sklearn.ensemble import ExtraTreesClassifier

    forest = ExtraTreesClassifier(
        trees, min_samples_leaf=least_leaf, class_weight="balanced", random_state=0
    )
    grown = [each.tree_ for each in forest.fit(features, classes).estimators_]
    roots = np.cumsum([0, *(tree.node_count for tree in grown[:-1])])
    children = [
        np.where(
            tree.children_left[:, None] < 0,
            -1,
            np.column_stack([tree.children_left, tree.children_right]) + root,
        )
        for tree, root in zip(grown, roots, strict=True)
    ]
    return {
        "roots": roots,
        "children": np.concatenate(children).astype(np.int32),
        "feature": np.concatenate([tree.feature for tree in grown]).clip(0).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in grown]),
        "shares": np.concatenate([tree.value[:, 0] for tree in grown]).astype(np.float32),
    }


def fit_logistic(
    features: Floats, classes: ClassIndices, c: float = 1.0, weights: Floats | None = None
) -> Arrays:
    from sklearn.linear_model import LogisticRegression

    scaling = _fit_scaler(features)
    fitted = LogisticRegression(C=c, max_iter=2000, class_weight="balanced")
    fitted.fit(_standardize(scaling, features), classes, sample_weight=weights)
    slopes, offsets = fitted.coef_, fitted.intercept_
    if len(slopes) == 1:
        slopes, offsets = np.vstack([0 * slopes, slopes]), np.append(0.0, offsets)
    return scaling | {"slopes": slopes, "offsets": offsets}


def fit_svm(
    features: Floats,
    classes: ClassIndices,
    c: float = 1.0,
    weights: Floats | None = None,
    linear: bool = False,
) -> Arrays:
    """Fit a one-against-one SVM, with a radial kernel unless `linear`."""
    from sklearn.svm import SVC

    scaling, gamma = _fit_scaler(features), 1 / features.shape[1]
    fitted = SVC(C=c, kernel="linear" if linear else "rbf", gamma=gamma, class_weight="balanced")
    fitted.fit(_standardize(scaling, features), classes, sample_weight=weights)
    owner = np.repeat(np.arange(len(fitted.n_support_)), fitted.n_support_)
    pairs = np.array(list(combinations(range(len(fitted.n_support_)), 2)))
    duals = [
        fitted.dual_coef_[b - 1] * (owner == a) + fitted.dual_coef_[a] * (owner == b)
        for a, b in pairs
    ]
    sign = -1 if len(pairs) == 1 else 1  # scikit-learn flips the sign of a two-class decision
    return scaling | {
        "support": fitted.support_vectors_,
        "duals": sign * np.array(duals),
        "offsets": sign * fitted.intercept_,
        "pairs": pairs,
        "gamma": np.array(0.0 if linear else gamma),
    }


def predict_probabilities(classifier: Arrays, features: Floats) -> Floats:
    """Predict class probabilities: a row for each example, which adds up to 1."""
    apply = (
        _predict_forest
        if "roots" in classifier
        else _predict_svm
        if "support" in classifier
        else _predict_logistic
    )
    batches = np.array_split(features, len(features) // _BATCH_ROWS + 1)
    return np.concatenate([apply(classifier, batch) for batch in batches])


def _predict_forest(forest: Arrays, features: Floats) -> Floats:
    values, rows = features.astype(np.float32), np.arange(len(features))[:, None]
    nodes, children = np.tile(forest["roots"], (len(features), 1)), forest["children"]
    while True:
        right = values[rows, forest["feature"][nodes]] > forest["threshold"][nodes]
        below = children[nodes, right.astype(np.intp)]
        # A child always has a higher number, so even a forged file cannot make this loop forever.
        if not (below > nodes).any():
            return np.asarray(forest["shares"][nodes].mean(axis=1), np.float64)
        nodes = np.maximum(nodes, below)


def _predict_logistic(fitted: Arrays, features: Floats) -> Floats:
    scores = _standardize(fitted, features) @ fitted["slopes"].T + fitted["offsets"]
    return np.asarray(softmax(scores, axis=1))


def _predict_svm(fitted: Arrays, features: Floats) -> Floats:
    """Return each class's share of the pairwise votes. The margins only break ties."""
    scaled, support, pairs = _standardize(fitted, features), fitted["support"], fitted["pairs"]
    gamma = float(fitted["gamma"])
    kernel = np.exp(-gamma * cdist(scaled, support, "sqeuclidean")) if gamma else scaled @ support.T
    margins = kernel @ fitted["duals"].T + fitted["offsets"]
    wins = (margins > 0) + np.tanh(margins) / (4 * len(pairs))
    classes = np.eye(int(pairs.max()) + 1)
    votes = (wins @ classes[pairs[:, 0]] + (1 - wins) @ classes[pairs[:, 1]]).clip(0)
    return np.asarray(votes / votes.sum(axis=1, keepdims=True))


def _fit_scaler(features: Floats) -> dict[str, NDArray[Any]]:
    spread = features.std(axis=0)
    return {"centre": features.mean(axis=0), "spread": np.where(spread > 1e-12, spread, 1.0)}


def _standardize(scaling: Arrays, features: Floats) -> Floats:
    return np.asarray((features - scaling["centre"]) / scaling["spread"])
