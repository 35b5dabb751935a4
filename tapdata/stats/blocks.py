"""The features, and those that sites share, as data frames with a row for each trial."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import duckdb
import pandas as pd

from tapdata.store.cohort import load_trials, load_values

MIN_TRIALS = 5  # with a value, for a site to count as having a feature


@dataclass(frozen=True)
class Block:
    """The features of one task and set that a group of sites all have."""

    task: str
    feature_set: str
    sites: tuple[str, ...]
    # Of any site that has a value; `counted` marks those of `sites` that are no duplicates.
    trials: pd.DataFrame
    values: pd.DataFrame
    own: list[str]  # the features that no further site has

    def for_combat(self, covariates: Sequence[str], features: Sequence[str]) -> pd.DataFrame:
        """The features are numbered, as one may share its name with a covariate."""
        numbered = self.values[list(features)].set_axis(
            [f"feature {n}" for n in range(len(features))], axis=1
        )
        return self.trials[["site_id", *covariates]].join(numbered)


def feature_frames(
    connection: duckdb.DuckDBPyConnection,
) -> Iterator[tuple[str, str, pd.DataFrame, pd.DataFrame]]:
    """Each task and set, with its trials and their values."""
    trials, values = load_trials(connection), load_values(connection)
    for (task, feature_set), long in values.groupby(["task", "feature_set"]):
        wide = long.pivot(index="trial_id", columns="feature", values="value")
        yield task, feature_set, trials.loc[wide.index], wide


def blocks(connection: duckdb.DuckDBPyConnection) -> Iterator[Block]:
    for task, feature_set, own, wide in feature_frames(connection):
        enough = wide[own.original].groupby(own.site_id).count() >= MIN_TRIALS
        sites_of = {name: tuple(enough.index[enough[name]]) for name in wide}
        for sites in sorted({sites for sites in sites_of.values() if len(sites) > 1}):
            shared = wide[[name for name in wide if set(sites) <= set(sites_of[name])]].dropna(how="all")
            rows = own.loc[shared.index]
            rows = rows.assign(counted=rows.original & rows.site_id.isin(sites))
            yield Block(
                task, feature_set, sites, rows, shared, [name for name in shared if sites_of[name] == sites]
            )
