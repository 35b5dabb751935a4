import csv

import krippendorff
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tapdata.schema.params import Reliability
from tapdata.schema.validation import to_arrow
from tapdata.stats import reliability
from tapdata.store.views import database

LEVELS = ("nominal", "ordinal", "interval")


def agreement(by_trial, subjects=None, sites=None, scope=None):
    trials = [
        {
            "trial_id": str(n),
            "site_id": sites[n] if sites else "a",
            "subject_id": str(subjects[n] if subjects else n),
            "task": "finger_tapping",
        }
        for n in range(len(by_trial))
    ]
    ratings = [{"trial_id": str(n), "score": score} for n, scores in enumerate(by_trial) for score in scores]
    with database() as connection:
        connection.register("trials", to_arrow("trials", trials))
        connection.register("ratings", to_arrow("ratings", ratings))
        rows = list(reliability.compute(connection, Reliability(resamples=300)))
    return {row["statistic"][6:]: row for row in rows if (row["site_id"], row["task"]) == (scope, None)}


def values(found):
    return [found[level]["value"] for level in LEVELS]


def test_krippendorffs_published_example():
    raters = ["123321412...", "1233224125.3", ".3332342251.", "12332441251."]
    found = agreement([[int(mark) - 1 for mark in unit if mark != "."] for unit in zip(*raters, strict=True)])
    assert values(found) == pytest.approx([0.7434, 0.8154, 0.8491], abs=5e-5)
    assert found["ordinal"]["n"] == 11


def test_the_park_experts(shared):
    with (shared / "park" / "features_and_ratings.csv").open() as file:
        scores = [[float(row[f"Rating{n}"]) for n in (1, 3, 4)] for row in csv.DictReader(file)]
    assert values(agreement(scores)) == pytest.approx([0.3059, 0.6487, 0.6494], abs=5e-5)


@given(st.lists(st.tuples(*[st.none() | st.integers(0, 4)] * 3), min_size=2, max_size=15))
def test_alpha_equals_the_reference_library(by_trial):
    paired = [set(scores) - {None} for scores in by_trial if scores.count(None) < 2]
    assume(len(set().union(*paired)) > 1)
    matrix = np.array(by_trial, float).T
    expected = [krippendorff.alpha(matrix, level_of_measurement=level) for level in LEVELS]
    assert values(agreement(by_trial)) == pytest.approx(expected)


def test_more_trials_of_the_same_subjects_do_not_narrow_the_interval():
    rng = np.random.default_rng(0)
    scores = np.clip(rng.integers(0, 5, (30, 1)) + rng.integers(-1, 2, (30, 2)), 0, 4).tolist()
    once, repeated = agreement(scores)["ordinal"], agreement(scores * 9, list(range(30)) * 9)["ordinal"]
    assert once["ci_low"] < once["value"] < once["ci_high"]
    assert repeated["ci_high"] - repeated["ci_low"] == pytest.approx(
        once["ci_high"] - once["ci_low"], rel=0.1
    )


def test_each_site_is_measured_alone():
    scores, sites = [[0, 0], [2, 2], [0, 2], [2, 0]], ["a", "a", "b", "b"]
    assert agreement(scores, sites=sites, scope="a")["nominal"]["value"] == 1
    assert agreement(scores, sites=sites, scope="b")["nominal"]["value"] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("scores", "reason"), [([], "two raters"), ([[1], [2]], "two raters"), ([[1, 1]] * 6, "same")]
)
def test_an_undefined_alpha_is_null_with_its_reason(scores, reason):
    found = agreement(scores)["ordinal"]
    assert "value" not in found and reason in found["reason"]
