"""The raters' agreement, pooled and by site and task."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from tapdata.schema.params import Reliability
from tapdata.schema.vocabulary import SCORES, WITHIN_SITE
from tapdata.stats import agreement, icc
from tapdata.stats.bootstrap import Statistics, averaged_over_sites, estimates, ratio
from tapdata.store.cohort import register_people

Rows = list[dict[str, Any]]
# `shared`: another site has the same recording with the same score, so pooled figures count it there.
WHOLE_SCORES = """
    WITH scored AS (
        SELECT *, dense_rank() OVER (ORDER BY person) AS subject
        FROM ratings JOIN trials USING (trial_id) JOIN people USING (site_id, subject_id)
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
# Those that set the raters' differences against the spread of the trials, which includes the sites' own.
BY_CHANCE = (
    *("alpha_nominal", "alpha_ordinal", "alpha_interval", "fleiss_kappa", "icc_11", "icc_a1", "icc_c1"),
    *("kappa", "kappa_linear", "kappa_quadratic"),
)
NOTABLE_GAP = 0.1  # between pooled and within-site alpha
ALL_SAME = "every score is the same, so agreement cannot be told from chance"


def panel(connection: duckdb.DuckDBPyConnection, params: Reliability, all_raters: bool = False) -> Rows:
    """Rows of `reliability`: of the experts, or of all raters."""

    def compute(scores: pd.DataFrame) -> Rows:
        scores = scores if all_raters else scores[scores.expert]
        return panel_of(scores, params) + _panel_within_sites(scores, params)

    return list(_by_scope(connection, compute))


def raters(connection: duckdb.DuckDBPyConnection, params: Reliability) -> Rows:
    """Rows of `rater_agreement`."""
    return list(_by_scope(connection, lambda scores: [*_biases(scores, params), *_pairs(scores, params)]))


def _by_scope(
    connection: duckdb.DuckDBPyConnection, compute: Callable[[pd.DataFrame], Rows]
) -> Iterator[dict[str, Any]]:
    register_people(connection)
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

    def undefined(statistic: str) -> str:
        if scores.score.nunique() < 2:
            return ALL_SAME if len(scores) else NO_PAIRS
        if statistic in icc.TWO_WAY and scores.rater_id.nunique() > icc.MAX_RATERS:
            return f"it is computed for up to {icc.MAX_RATERS} raters"
        return "too few trials share their raters, or the trials differ too little, to split the variance"

    return [row for family in _families(scores) for row in estimates(*family, undefined, params)]


def _panel_within_sites(scores: pd.DataFrame, params: Reliability) -> Rows:
    scores = scores[scores.duplicated("trial_id", keep=False)]
    if scores.site_id.nunique() < 2:
        return []
    families = zip(*(_families(own) for _, own in scores.groupby("site_id")), strict=True)
    return [row for sites in families for row in averaged_over_sites(sites, BY_CHANCE, params)]


def _families(scores: pd.DataFrame) -> list[tuple[Any, Any, Statistics]]:
    """The terms, subjects and statistics of agreement on categories, and of the ICCs."""
    trial, rater = pd.factorize(scores.trial_id)[0], pd.factorize(scores.rater_id)[0]
    score, subjects = scores.score.to_numpy(int), scores.drop_duplicates("trial_id").subject.to_numpy()
    counts = np.zeros((len(subjects), score.max(initial=SCORES[-1]) + 1))
    np.add.at(counts, (trial, score), 1)
    terms, n_raters = icc.icc_terms(trial, rater, score.astype(float))
    return [
        (agreement.panel_terms(counts), subjects, agreement.panel_statistics),
        (terms, subjects, partial(icc.icc_statistics, n_raters)),
    ]


def cautions(rows: Rows) -> Iterator[dict[str, Any]]:
    """Rows of `cautions`, from those of `reliability`."""
    pooled = {row["statistic"]: row.get("value") for row in rows if not (row["site_id"] or row["task"])}
    alpha, within = pooled["alpha_ordinal"], pooled.get("alpha_ordinal" + WITHIN_SITE)
    if alpha is not None and within is not None and alpha - within > NOTABLE_GAP:
        yield {
            "result": "raters",
            "detail": f"Ordinal alpha is {alpha:.2f} with the sites pooled, but {within:z.2f} within sites. "
            "The rest is the difference between the sites' scores. Report the within-site figure.",
        }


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
        sites = [_pair(own) for _, own in both.groupby("site_id")]
        rows = estimates(*_pair(both), lambda _: ALL_SAME, params)
        for row in rows + averaged_over_sites(sites, BY_CHANCE, params):
            yield {"rater_id": name, "other_rater_id": other, **row}


def _pair(both: pd.DataFrame) -> tuple[Any, Any, Statistics]:
    terms = agreement.pair_terms(both.score.to_numpy(int), both.other_score.to_numpy(int))
    return terms, both.subject.to_numpy(), agreement.pair_statistics
