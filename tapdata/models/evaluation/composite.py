"""Rows of `composite_agreement`: the sum of the ten items, predicted against rated (Morinan et al. 2023)."""

from collections.abc import Iterator
from typing import Any

import duckdb
import numpy as np
import pandas as pd
from scipy import sparse

from tapdata.models import statistics
from tapdata.models.evaluation.scores import undefined
from tapdata.models.inputs import Array
from tapdata.schema.params import Evaluation
from tapdata.stats.bootstrap import estimates

LARGE_DIFFERENCE = 7.7  # clinically important, on the scale of 0 to 40
COMPLETE = """
    SELECT * FROM composites JOIN people USING (site_id, subject_id)
    WHERE predicted IS NOT NULL AND observed IS NOT NULL ORDER BY ALL
"""


def rows(connection: duckdb.DuckDBPyConnection, params: Evaluation) -> Iterator[dict[str, Any]]:
    """The connection needs the table `people`."""
    for model, pooled in connection.execute(COMPLETE).df().groupby("model"):
        for site_id, own in [(None, pooled), *pooled.groupby("site_id")]:
            yield from ({"model": model, "site_id": site_id} | row for row in _agreement(own, params))


def _agreement(own: pd.DataFrame, params: Evaluation) -> Iterator[dict[str, Any]]:
    def agreement(weights: Array) -> dict[str, Array]:
        predicted, observed = own.predicted.to_numpy(), own.observed.to_numpy()
        error, shares = np.abs(predicted - observed), weights / weights.sum(axis=1, keepdims=True)
        return {
            "icc_a1": statistics.iccs(weights, predicted, observed)["icc_a1"],
            "mae": shares @ error,
            "share_within_7_7": shares @ (error < LARGE_DIFFERENCE),
        }

    def relation(weights: Array) -> dict[str, Array]:
        return {
            "spearman_item_3_14": statistics.spearman(weights, *both[["predicted", "item_3_14"]].to_numpy().T)
        }

    both = own[own.item_3_14.notna()]
    for part, compute in ((own, agreement), (both, relation)):
        if len(part):
            each = sparse.eye_array(len(part), format="csr")
            yield from estimates(each, part.person.to_numpy(), compute, undefined, params)
