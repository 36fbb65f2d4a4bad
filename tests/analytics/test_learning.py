import io
import pickle
import zipfile

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from analytics.learning.classifiers import fit_forest, fit_logistic, fit_svm, predict_probabilities
from analytics.learning.model import Model, model_bytes, read_model
from ingest.errors import InputError


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize(
    ("fit", "reference"),
    [
        (fit_forest, ExtraTreesClassifier(200, min_samples_leaf=2, random_state=0)),
        (fit_logistic, LogisticRegression(max_iter=2000)),
        (fit_svm, SVC(gamma=1 / 5, break_ties=True)),
        (lambda x, y: fit_svm(x, y, linear=True), SVC(kernel="linear", break_ties=True)),
    ],
)
def test_a_stored_classifier_decides_as_scikit_learn_does(fit, reference, count):
    rng = np.random.default_rng(0)
    classes = np.arange(200) % count
    features = rng.normal(size=(200, 5)) + np.eye(5)[classes] * 2
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    model = read_model(model_bytes(Model(tuple("abcd"[:count]), fit(features, classes))))
    unseen = rng.normal(size=(3000, 5))
    shares = predict_probabilities(model.arrays, unseen)
    assert shares.sum(axis=1) == pytest.approx(1, abs=1e-5)
    agree = shares.argmax(axis=1) == reference.fit(features, classes).predict(unseen)
    assert agree.mean() > 0.99  # a tie of votes may be broken otherwise


def test_a_model_file_never_runs_a_pickle(tmp_path):
    class Planted:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.save(array := io.BytesIO(), np.array([Planted()], object), allow_pickle=True)
    file = io.BytesIO(model_bytes(Model(("a",), {})))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("roots.npy", array.getvalue())
    for data in (file.getvalue(), pickle.dumps(Planted()), b"", file.getvalue()[:100]):
        with pytest.raises(InputError, match="damaged, or no EarShare model"):
            read_model(data)
    assert not list(tmp_path.iterdir())


def test_a_forest_that_points_backwards_still_ends():
    forest = fit_forest(np.arange(20.0)[:, None], np.arange(20) // 10, trees=2)
    looping = dict(forest, children=np.zeros_like(forest["children"]))
    assert predict_probabilities(looping, np.zeros((3, 1))).shape == (3, 2)
