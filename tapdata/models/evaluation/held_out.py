"""The held-out predictions, with what is known of their trials."""

from collections.abc import Iterator
from dataclasses import dataclass

import duckdb
import numpy as np
import pandas as pd

from tapdata.models.inputs import Array
from tapdata.models.statistics import positive_from
from tapdata.schema.vocabulary import SCORES

ROWS = """
    SELECT predictions.*, task, target, person, site_id AS site, sex, medication, stimulation,
           CASE WHEN years < 60 THEN 'under 60' WHEN years < 70 THEN '60 to 69'
                WHEN years >= 70 THEN '70 and over' END AS age
    FROM predictions JOIN folds USING (trial_id, model) JOIN trials USING (trial_id)
    JOIN models USING (model, task) JOIN subjects USING (site_id, subject_id)
    JOIN recordings USING (recording_id, site_id, subject_id),
    LATERAL (SELECT coalesce(recordings.age_years, subjects.age_years) AS years)
    ORDER BY trial_id
"""


@dataclass(frozen=True)
class HeldOut:
    """One model's, for one task and split."""

    key: dict[str, str]
    rows: pd.DataFrame

    @property
    def target(self) -> str:
        return str(self.rows.target.iloc[0])

    @property
    def n_classes(self) -> int:
        return len(SCORES) if self.target == "score" else 2

    def column(self, name: str) -> Array:
        return np.asarray(self.rows[name], int if name in ("score", "observed") else float)

    @property
    def people(self) -> Array:
        return np.asarray(pd.factorize(self.rows.person, sort=True)[0])

    @property
    def positive_from(self) -> int:
        return positive_from(self.n_classes)

    @property
    def chance_of_positive(self) -> Array:
        return np.sum([self.column(f"probability_{score}") for score in SCORES[self.positive_from :]], axis=0)


def held_out(connection: duckdb.DuckDBPyConnection) -> Iterator[HeldOut]:
    names = ["model", "task", "split"]
    for key, rows in connection.execute(ROWS).df().groupby(names):
        yield HeldOut(dict(zip(names, key, strict=True)), rows)
