"""Which features vary together, and how each changes across the scores."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from tapdata.schema.params import Structure
from tapdata.stats.association import association
from tapdata.stats.blocks import feature_frames
from tapdata.stats.bootstrap import Array
from tapdata.store.cohort import may_pool_sites, signal_units

MIN_TRIALS, MIN_SHARE_KNOWN = 10, 0.8
QUARTILES = {"lower_quartile": 25, "median": 50, "upper_quartile": 75}

Rows = Iterator[tuple[str, dict[str, Any]]]

MAX_TURNS, TOLERANCE = 1000, 1e-12


def compute(connection: duckdb.DuckDBPyConnection, params: Structure) -> dict[str, list[dict[str, Any]]]:
    """Rows by table."""
    tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for scope, trials, values in _scopes(connection):
        for table, row in (*_components(values, params), *_trends(trials, values)):
            tables[table].append(scope | row)
    return tables


def _scopes(
    connection: duckdb.DuckDBPyConnection,
) -> Iterator[tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]]:
    """Each site, and the sites together. Amplitudes in different units are never taken together."""
    for task, feature_set, trials, values in feature_frames(connection):
        trials = trials[trials.original]
        for unit, alike in trials.groupby(signal_units(trials, feature_set)):
            sites: dict[str | None, pd.DataFrame] = dict(list(alike.groupby("site_id")))
            if may_pool_sites(unit, len(sites)):
                sites[None] = alike
            for site, own in sites.items():
                scope = {
                    "site_id": site,
                    "task": task,
                    "feature_set": feature_set,
                    "amplitude_unit": unit or None,
                }
                yield scope, own, values.loc[own.index].dropna(axis=1, how="all")


def _components(values: pd.DataFrame, params: Structure) -> Rows:
    whole = values.loc[:, values.notna().mean() >= MIN_SHARE_KNOWN].dropna()
    whole = whole.loc[:, whole.std() > 1e-9 * whole.abs().max()]
    if len(whole) < MIN_TRIALS or whole.shape[1] < 2:
        return
    found = Components.of(whole.to_numpy(), params.explained_variance, params.components)
    rotated = dict(enumerate((found.rotated**2).mean(axis=0).clip(max=1).tolist()))
    for place, share in enumerate(found.explained.clip(max=1).tolist()):
        shares = {"explained_variance": share, "rotated_variance": rotated.get(place)}
        yield "feature_components", {"component": place + 1, "n": len(whole), **shares}
    for (row, place), loading in np.ndenumerate(found.rotated):
        loadings = {"loading": loading, "unrotated_loading": found.loadings[row, place]}
        yield "feature_loadings", {"component": place + 1, "feature": whole.columns[row], **loadings}


def _trends(trials: pd.DataFrame, values: pd.DataFrame) -> Rows:
    scores, people = trials.score.to_numpy(float), trials.person.to_numpy()
    for feature, own in zip(values, values.to_numpy().T, strict=True):
        if not (rated := np.isfinite(own) & np.isfinite(scores)).any():
            continue
        yield "feature_trends", {"feature": feature, **association(own, scores, people)}
        whole = np.floor(scores + 0.5)
        for score in np.unique(whole[rated]):
            group = own[rated & (whole == score)]
            quartiles = dict(zip(QUARTILES, np.percentile(group, list(QUARTILES.values())), strict=True))
            yield "feature_by_score", {"feature": feature, "score": int(score), "n": len(group), **quartiles}


@dataclass(frozen=True)
class Components:
    explained: Array  # each principal component's share of the variance
    loadings: Array  # (features, kept): their correlations with the kept components
    rotated: Array  # the same after rotation, the largest component first

    @classmethod
    def of(cls, values: Array, explained_variance: float, count: int | None) -> "Components":
        """`values` has a row a trial, no gaps and no constant column."""
        standard = (values - values.mean(axis=0)) / values.std(axis=0)
        _, singular, axes = np.linalg.svd(standard / np.sqrt(len(values)), full_matrices=False)
        explained = singular**2 / values.shape[1]
        explained = explained[explained > TOLERANCE]
        enough = int(np.searchsorted(np.cumsum(explained), explained_variance - TOLERANCE)) + 1
        kept = min(count or enough, len(explained))
        loadings = _upright(axes[:kept].T * singular[:kept])
        rotated = varimax(loadings)
        return cls(explained, loadings, _upright(rotated[:, np.argsort(-(rotated**2).sum(axis=0))]))


def varimax(loadings: Array) -> Array:
    """With Kaiser's normalisation, so that each feature weighs the same."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True).clip(TOLERANCE)
    rows, turn, reached = loadings / lengths, np.eye(loadings.shape[1]), 0.0
    for _ in range(MAX_TURNS):
        turned = rows @ turn
        left, gains, right = np.linalg.svd(rows.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        turn = left @ right
        if gains.sum() <= reached * (1 + TOLERANCE):
            break
        reached = gains.sum()
    return np.asarray(rows @ turn * lengths)


def _upright(loadings: Array) -> Array:
    """A component's sign is arbitrary: its largest loading is made positive."""
    return np.asarray(
        loadings * np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(loadings.shape[1])])
    )
