import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tapdata.models.ordinal import OrdinalLogistic
from tapdata.models.training import Dataset, train
from tapdata.schema.params import Model


def dataset(n_subjects=40, seed=0):
    rng = np.random.default_rng(seed)
    subjects = np.repeat(np.arange(n_subjects), 3)
    scores = rng.integers(0, 5, n_subjects)[subjects].astype(float)
    features = scores[:, None] * [1, -2, 0] + rng.normal(0, 1, (len(scores), 3))
    features[rng.random(features.shape) < 0.1] = np.nan
    names = np.array([json.dumps(["site", str(subject)]) for subject in subjects])
    return Dataset(
        "finger_tapping", np.arange(len(scores)).astype(str), names, scores, features, list("abc"), ["site"]
    )


def column(outcome, name):
    return np.array([row[name] for row in sorted(outcome.predictions, key=lambda row: int(row["trial_id"]))])


@pytest.mark.filterwarnings("ignore:'C' was deprecated")
def test_the_saved_numbers_predict_as_scikit_learn_does():
    data = dataset()
    saved = json.loads(json.dumps(train("default", Model(regularization=4), data).saved))
    chances = OrdinalLogistic(**saved["fitted"]).probabilities(data.features)
    reference = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), LogisticRegression(C=0.25))
    over = [
        reference.fit(data.features, data.scores > k).predict_proba(data.features)[:, 1] for k in range(4)
    ]
    assert chances @ np.arange(5) == pytest.approx(np.sum(over, axis=0))
    assert chances.sum(axis=1) == pytest.approx(1) and chances.min() >= 0


def test_nothing_of_a_held_out_subject_reaches_its_fold():
    data = dataset()
    before = train("default", Model(), data)
    folds = column(before, "fold")
    assert all(len(set(folds[data.subjects == subject])) == 1 for subject in data.subjects)
    # Spoil all of one fold but its first trial, whose prediction must stay as it was.
    first, *others = np.flatnonzero(folds == 0)
    data.features[others] += 1000
    data.scores[others] = 4 - data.scores[others]
    after = train("default", Model(), data)
    assert column(after, "expected_score")[first] == column(before, "expected_score")[first]
    assert np.abs(column(before, "score") - dataset().scores).mean() < 0.5


def test_features_that_only_name_the_subject_predict_nothing():
    data = dataset(60)
    identities = np.repeat(np.eye(60), 3, axis=0)
    outcome = train("default", Model(), replace(data, features=identities))
    assert np.corrcoef(column(outcome, "expected_score"), data.scores)[0, 1] < 0.1


def test_the_version_follows_data_and_settings():
    def version(params, data):
        return train("default", params, data).summary["model_version"]

    same = version(Model(), dataset())
    assert same == version(Model(), dataset())
    assert len({same, version(Model(regularization=2), dataset()), version(Model(), dataset(seed=1))}) == 3


def test_absent_scores_empty_features_and_unrated_trials():
    data = dataset()
    data.scores[:] = np.clip(data.scores, 1, 2)
    data.scores[:6], data.features[:, 2] = np.nan, np.nan
    outcome = train("default", Model(), data)
    assert set(column(outcome, "score")) == {1, 2}
    assert list(column(outcome, "split")) == ["unrated"] * 6 + ["cv"] * 114


@pytest.mark.parametrize(
    ("subjects", "score", "reason"),
    [(20, np.nan, "no trial has"), (4, None, "12 and 4"), (20, 2, "score is 2")],
)
def test_an_untrained_model_says_why(subjects, score, reason):
    data = dataset(subjects)
    if score is not None:
        data.scores[:] = score
    outcome = train("default", Model(), data)
    assert reason in outcome.summary["reason"]
    assert not outcome.predictions and not outcome.saved
