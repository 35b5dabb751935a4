"""The raters' agreement, pooled and by site and task."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from tapdata.schema.params import Reliability
from tapdata.schema.vocabulary import SCORES
from tapdata.stats import agreement, icc
from tapdata.stats.bootstrap import estimates, ratio

Rows = list[dict[str, Any]]
# `shared`: another site has the same recording with the same score, so pooled figures count it there.
WHOLE_SCORES = """
    WITH scored AS (
        SELECT *, dense_rank() OVER (ORDER BY site_id, subject_id) AS subject
        FROM ratings JOIN trials USING (trial_id)
        JOIN (SELECT recording_id, duplicate_of FROM recordings) USING (recording_id)
        WHERE rating_kind = 'score'
    ), again AS (
        SELECT trial_id, rater_id, arg_min(score, round)::INTEGER AS second_score
        FROM repeat_ratings WHERE rating_kind = 'score' GROUP BY ALL
    )
    SELECT site_id, task, subject, trial_id, rater_id, score::INTEGER AS score, second_score,
           rater_role = 'expert' AS expert,
           bool_and(EXISTS (
               FROM scored first WHERE first.recording_id = scored.duplicate_of
               AND first.site_id <> scored.site_id
               AND first.task = scored.task AND first.rater_id = scored.rater_id
               AND first.score = scored.score
           )) OVER (PARTITION BY trial_id) AS shared
    FROM scored LEFT JOIN again USING (trial_id, rater_id) ORDER BY trial_id, rater_id
"""
NO_PAIRS = "no trial has scores from two raters"
ALL_SAME = "every score is the same, so agreement cannot be told from chance"


def panel(connection: duckdb.DuckDBPyConnection, params: Reliability, all_raters: bool = False) -> Rows:
    """Rows of `reliability`: of the experts, or of all raters."""
    return list(
        _by_scope(
            connection, lambda scores: panel_of(scores if all_raters else scores[scores.expert], params)
        )
    )


def raters(connection: duckdb.DuckDBPyConnection, params: Reliability) -> Rows:
    """Rows of `rater_agreement`."""
    return list(_by_scope(connection, lambda scores: [*_biases(scores, params), *_pairs(scores, params)]))


def _by_scope(
    connection: duckdb.DuckDBPyConnection, compute: Callable[[pd.DataFrame], Rows]
) -> Iterator[dict[str, Any]]:
    scores = connection.execute(WHOLE_SCORES).df()
    present = connection.execute("SELECT DISTINCT site_id, task FROM trials ORDER BY ALL").fetchall()
    scopes = [(None, None)] + [
        scope for site, task in present for scope in product((None, site), (None, task))
    ]
    done: dict[bytes, Rows] = {}  # Scopes often hold the same scores, as in a study of one task.
    for site, task in dict.fromkeys(scopes):
        inside = (~scores.shared if site is None else scores.site_id == site) & (
            task is None or scores.task == task
        )
        if (key := inside.to_numpy(bool).tobytes()) not in done:
            done[key] = compute(scores[inside])
        yield from ({"site_id": site, "task": task, **row} for row in done[key])


def panel_of(scores: pd.DataFrame, params: Reliability) -> Rows:
    """Of rows with `trial_id`, `rater_id`, `subject` and a whole `score`."""
    scores = scores[scores.duplicated("trial_id", keep=False)]
    trial, rater, score = (
        pd.factorize(scores.trial_id)[0],
        pd.factorize(scores.rater_id)[0],
        scores.score.to_numpy(int),
    )
    subjects = scores.drop_duplicates("trial_id").subject.to_numpy()
    counts = np.zeros((len(subjects), score.max(initial=SCORES[-1]) + 1))
    np.add.at(counts, (trial, score), 1)

    def undefined(statistic: str) -> str:
        if not len(subjects) or np.ptp(score) == 0:
            return ALL_SAME if len(subjects) else NO_PAIRS
        if statistic in icc.TWO_WAY and rater.max() >= icc.MAX_RATERS:
            return f"it is computed for up to {icc.MAX_RATERS} raters"
        return "too few trials share their raters, or the trials differ too little, to split the variance"

    terms, n_raters = icc.icc_terms(trial, rater, score.astype(float))
    return [
        *estimates(agreement.panel_terms(counts), subjects, agreement.panel_statistics, undefined, params),
        *estimates(terms, subjects, partial(icc.icc_statistics, n_raters), undefined, params),
    ]


def _biases(scores: pd.DataFrame, params: Reliability) -> Iterator[dict[str, Any]]:
    experts = pd.DataFrame({"n": scores.expert.astype(int), "total": scores.score * scores.expert})
    others = experts.groupby(scores.trial_id).transform("sum") - experts
    above = scores.assign(above=scores.score - others.total / others.n.where(others.n > 0))
    for name, rated in above.groupby("rater_id"):
        own = rated.dropna(subset="above")
        (row,) = estimates(
            np.column_stack([own.above, np.ones(len(own))]),
            own.subject.to_numpy(),
            lambda totals: {"bias": ratio(*totals.T)},
            lambda _: "no other expert scored this rater's trials",
            params,
        )
        yield {"rater_id": name, **row}


def _pairs(scores: pd.DataFrame, params: Reliability) -> Iterator[dict[str, Any]]:
    others = scores[["trial_id", "rater_id", "score"]].add_prefix("other_")
    pairs = scores.merge(others, left_on="trial_id", right_on="other_trial_id")
    pairs["other_score"] = pairs.other_score.where(pairs.rater_id != pairs.other_rater_id, pairs.second_score)
    pairs = pairs[(pairs.rater_id <= pairs.other_rater_id) & pairs.other_score.notna()]
    for (name, other), both in pairs.groupby(["rater_id", "other_rater_id"]):
        terms = agreement.pair_terms(both.score.to_numpy(int), both.other_score.to_numpy(int))
        for row in estimates(
            terms, both.subject.to_numpy(), agreement.pair_statistics, lambda _: ALL_SAME, params
        ):
            yield {"rater_id": name, "other_rater_id": other, **row}
