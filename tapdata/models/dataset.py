"""A study's trials of one task, and the part of them that a model learns from."""

import re
from functools import cached_property

import duckdb
import numpy as np
import pandas as pd

from tapdata.models.inputs import TRACE_COLUMNS, Column, Inputs, trace
from tapdata.schema.model import Model
from tapdata.schema.vocabulary import PALM_LENGTHS

TRIALS = """
    SELECT trial_id, recording_id, duplicate_of, site_id, subject_id, side, file, person, amplitude_unit,
           coalesce(recordings.age_years, subjects.age_years) AS age_years, sex,
           lower(trim(diagnosis)) AS diagnosis, medication, stimulation,
           consensus.score, median, maximum, majority, latent, expert_mean, coalesce(flags, []) AS flags
    FROM trials JOIN recordings USING (recording_id, site_id, subject_id)
    JOIN subjects USING (site_id, subject_id) JOIN people USING (site_id, subject_id)
    LEFT JOIN consensus USING (trial_id) LEFT JOIN consensus_scores USING (trial_id)
    LEFT JOIN (
        SELECT trial_id, round(avg(score), 9) AS expert_mean FROM ratings
        WHERE rater_role = 'expert' GROUP BY ALL
    ) USING (trial_id)
    LEFT JOIN (SELECT trial_id, list(flag ORDER BY flag) AS flags FROM quality GROUP BY ALL) USING (trial_id)
    WHERE task = $task ORDER BY trial_id
"""
VALUES = """
    SELECT trial_id, feature_set || '.' || feature AS name, value
    FROM features JOIN trials USING (trial_id) WHERE task = $task AND value IS NOT NULL
"""
SIZES = f"""
    SELECT feature_set || '.' || feature FROM feature_definitions
    WHERE feature_set <> 'imported' AND (contains(unit, '{PALM_LENGTHS}') OR contains(unit, 'signal units'))
"""
# An accelerometer's taps have no amplitude, and its signal is no position.
SIGNALS = """
    SELECT trial_id, time_s, value, starts_s, ends_s
    FROM (
        SELECT trial_id, list(time_s ORDER BY time_s) AS time_s, list(value ORDER BY time_s) AS value
        FROM signals JOIN trials USING (trial_id) WHERE task = $task GROUP BY ALL
    ) JOIN (
        SELECT trial_id, list(start_s ORDER BY tap_index) AS starts_s, list(end_s
        ORDER BY tap_index) AS ends_s
        FROM taps WHERE amplitude IS NOT NULL GROUP BY ALL
    ) USING (trial_id)
"""


class Cohort:
    """The connection needs the table `people`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, task: str) -> None:
        self.connection, self.task = connection, task
        self.trials = connection.execute(TRIALS, {"task": task}).df().set_index("trial_id")

    @cached_property
    def features(self) -> pd.DataFrame:
        values = self.connection.execute(VALUES, {"task": self.task}).df()
        return values.pivot(index="trial_id", columns="name", values="value").reindex(self.trials.index)

    @cached_property
    def traces(self) -> pd.DataFrame:
        found = self.connection.execute(SIGNALS, {"task": self.task}).fetchall()
        rows = {trial_id: trace(*map(np.array, parts)) for trial_id, *parts in found}
        return pd.DataFrame(list(rows.values()), list(rows), [name for name, _ in TRACE_COLUMNS], float)

    def source(self, columns: list[Column]) -> pd.DataFrame:
        return self.traces if columns == TRACE_COLUMNS else self.features

    def dataset(self, params: Model, as_signal: bool) -> tuple[Inputs, list[str]]:
        """The model's trials, labelled or not, and caveats about what was left out."""
        trials = self.trials.assign(label=_labels(self.trials, params))
        by_experts = trials.expert_mean if params.target == "score" else trials.label
        trials["graded"] = by_experts.fillna(trials.label)
        # A recording that is in the study twice counts once: as the first, if that one has a label.
        trials = trials[~trials.duplicate_of.isin(trials.recording_id[trials.label.notna()])]
        labelled = trials[trials.label.notna()]
        columns, caveats = (TRACE_COLUMNS, []) if as_signal else self._columns(labelled, params)
        found = Inputs.of(trials, self.source(columns), columns)
        found = found[found.n_known > 0]  # A trial with none could only be guessed at.
        if lost := len(labelled) - found.trials.label.count():
            caveats.append(f"{lost} labelled trials have no {'signal' if as_signal else 'features'} to use")
        if params.target == "diagnosis" and (others := set(trials.diagnosis[trials.label.isna()].dropna())):
            caveats.append(f"neither cases nor controls name the diagnoses {', '.join(sorted(others))}")
        return found, caveats

    def _columns(self, labelled: pd.DataFrame, params: Model) -> tuple[list[Column], list[str]]:
        known = self.features.loc[labelled.index].notna()
        names = sorted(known.columns[known.any()])
        matches = {pattern: set(filter(_matcher(pattern).fullmatch, names)) for pattern in params.features}
        caveats = [
            f'no labelled trial has the features "{pattern}" (is their set in features.sets?)'
            for pattern, found in matches.items()
            if not found and pattern != "all" and len(labelled)
        ]
        sizes = {name for (name,) in self.connection.execute(SIZES).fetchall()}
        columns: list[Column] = []
        for name in sorted(set().union(*matches.values())):
            by_unit = name in sizes and params.units == "separate"
            units = sorted(set(labelled.amplitude_unit[known[name]].dropna())) if by_unit else []
            columns += [(name, unit) for unit in units] or [(name, None)]
        return columns, caveats


def _matcher(pattern: str) -> re.Pattern[str]:
    whole = "*" if pattern == "all" else pattern if "." in pattern else f"{pattern}.*"
    return re.compile(".*".join(map(re.escape, whole.split("*"))), re.DOTALL)


def _labels(trials: pd.DataFrame, params: Model) -> pd.Series:
    if params.target == "diagnosis":
        named = {name.strip().lower(): 1.0 for name in params.cases}
        return trials.diagnosis.map(named | {name.strip().lower(): 0.0 for name in params.controls}).astype(
            float
        )
    scores = np.floor(trials[params.consensus or "score"].astype(float) + 0.5)  # A half is rounded up.
    return scores if params.target == "score" else (scores > 1).where(scores.notna()).astype(float)
