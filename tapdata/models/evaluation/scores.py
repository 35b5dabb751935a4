"""Rows of `evaluation`: each statistic, pooled and by group, beside the baselines."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tapdata.models import statistics
from tapdata.models.evaluation.held_out import HeldOut
from tapdata.models.inputs import Array
from tapdata.models.protocols import shuffled_rows
from tapdata.schema.params import Evaluation
from tapdata.stats.bootstrap import estimates, ratio

GROUPINGS = ("site", "sex", "age", "medication", "stimulation")
BY_SUBJECT = ("accuracy", "balanced_accuracy", "within_one_accuracy", "macro_precision", "macro_f1", "mae")
MIN_TRIALS_FOR_CORRELATION = 3


def undefined(_: str) -> str:
    return "the labels or the predictions do not vary enough here"


def rows(held: HeldOut, shuffled: pd.DataFrame, params: Evaluation) -> Iterator[dict[str, Any]]:
    """`shuffled` has the model's rows of `shuffled_fits` for this task and split."""
    pooled = {**held.key, "predictor": "model", "grouping_by": "pooled"}
    null = _null(held, params)
    for row in _of_trials(held, params):
        refitted = shuffled.value[shuffled.statistic == row["statistic"]].to_numpy(float)
        tests = {"p_value": null.get(row["statistic"], np.empty(0)), "refit_p_value": refitted}
        yield pooled | row | {name: _p(row, draws) for name, draws in tests.items()}
    for row in _subject_means(held, params):
        yield pooled | row | {"grouping_by": "subject_mean"}
    for grouping in GROUPINGS:
        for name, own in held.rows.groupby(grouping):
            for row in _of_trials(replace(held, rows=own), params):
                yield pooled | row | {"grouping_by": grouping, "group_name": name}
    observed, each = held.column("observed"), np.eye(held.n_classes)
    for predictor, guess in {
        "chance": each.mean(axis=0),
        "majority": each[np.bincount(observed).argmax()],
        "best_constant": each[np.sort(observed)[(len(observed) - 1) // 2]],
    }.items():
        for row in estimates(each[observed], held.people, _guessing(guess), undefined, params):
            if row["statistic"] in BY_SUBJECT:
                yield pooled | row | {"predictor": predictor}


def _guessing(shares: Array) -> Callable[[Array], dict[str, Array]]:
    return lambda labels: statistics.of_confusion(labels[:, :, None] * shares)


def _of_trials(held: HeldOut, params: Evaluation) -> list[dict[str, Any]]:
    observed, scores, expected = map(held.column, ("observed", "score", "expected_score"))
    cells, chance = statistics.cells(observed, scores, held.n_classes), held.chance_of_positive
    low, high, answered = (
        held.column("set_low"),
        held.column("set_high"),
        held.rows.abstain_reason.isna().to_numpy(),
    )
    means = {
        "set_coverage": (low <= observed) & (observed <= high),
        "set_size": high - low + 1,
        "abstention": ~answered,
    }

    def compute(weights: Array) -> dict[str, Array]:
        return {
            **statistics.of_confusion(np.tensordot(weights, cells, 1)),
            "pearson_r": statistics.pearson(weights, expected, observed),
            "spearman_rho": statistics.spearman(weights, expected, observed),
            "auc": statistics.auc(weights, observed >= held.positive_from, chance),
            **{name: weights @ values / weights.sum(axis=1) for name, values in means.items()},
            "mae_answered": ratio(weights @ (np.abs(scores - observed) * answered), weights @ answered),
        }

    return estimates(sparse.eye_array(len(observed), format="csr"), held.people, compute, undefined, params)


def _subject_means(held: HeldOut, params: Evaluation) -> Iterator[dict[str, Any]]:
    observed, scores, people = held.column("observed"), held.column("score"), held.people
    counts = np.zeros((people.max() + 1, held.n_classes, held.n_classes))
    np.add.at(counts, (people, observed, scores), 1)
    weights, grid = counts.reshape(len(counts), -1), np.indices(counts.shape[1:]).reshape(2, -1)
    with np.errstate(all="ignore"):
        own = {name: values for name, values in statistics.of_confusion(counts).items() if name in BY_SUBJECT}
        enough = weights.sum(axis=1) >= MIN_TRIALS_FOR_CORRELATION
        own["pearson_r"] = np.where(enough, statistics.pearson(weights, *grid), np.nan)
    for name, values in own.items():
        known = np.flatnonzero(np.isfinite(values))
        terms = np.column_stack([values[known], np.ones(len(known))])
        (row,) = estimates(terms, known, lambda sums: {"": ratio(*sums.T)}, undefined, params)
        yield row | {"statistic": name, "n": int(weights[known].sum())}


def _null(held: HeldOut, params: Evaluation) -> dict[str, Array]:
    observed, scores, people, size = (
        held.column("observed"),
        held.column("score"),
        held.people,
        held.n_classes,
    )
    rng = np.random.default_rng(params.seed)
    draws = (observed[shuffled_rows(people, rng)] for _ in range(params.resamples))
    counts = np.array([np.bincount(labels * size + scores, minlength=size**2) for labels in draws], float)
    with np.errstate(all="ignore"):
        found = statistics.of_confusion(counts.reshape(-1, size, size))
    return {name: found[name] for name in statistics.TESTED}


def _p(row: dict[str, Any], draws: Array) -> float | None:
    """The share of the draws, and of the value itself, that are at least as good."""
    if "value" not in row or not len(draws := draws[np.isfinite(draws)]):
        return None
    sign = -1 if row["statistic"] in statistics.SMALLER_IS_BETTER else 1
    return float((1 + (sign * (draws - row["value"]) >= -1e-12).sum()) / (1 + len(draws)))
