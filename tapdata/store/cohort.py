"""The one loader of trials and features, for statistics, models, reports and exports.

It knows whose each value is, its unit and its trial's flags, and so what may be pooled.
"""

import json
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import duckdb
import pyarrow as pa

from tapdata.schema.vocabulary import IMPORTED, PALM_LENGTHS, UNKNOWN_UNIT

if TYPE_CHECKING:
    import pandas as pd

# A row a trial. It is `original` unless its recording is in the study under another name too.
TRIALS = """(
    SELECT trial_id, recording_id, site_id, subject_id, task, side, repeat, file, visit, medication,
           stimulation, duplicate_of, duplicate_of IS NULL AS original, amplitude_unit, trusted,
           coalesce(recordings.age_years, subjects.age_years) AS age_years, sex,
           lower(trim(diagnosis)) AS diagnosis, score, coalesce(flags, []) AS flags,
           coalesce(doubts, []) AS doubts
    FROM trials JOIN recordings USING (recording_id, site_id, subject_id)
    JOIN subjects USING (site_id, subject_id) LEFT JOIN consensus USING (trial_id)
    LEFT JOIN (
        SELECT trial_id, list(flag ORDER BY flag) AS flags,
               list(flag ORDER BY flag) FILTER (flag_kind = 'doubt') AS doubts
        FROM quality GROUP BY ALL
    ) USING (trial_id)
)"""
# A row a trial and feature, also where the value is null. Values may be pooled only if they share their
# `signal_unit`, which is null for what a site computed itself. One that `is_size` is in that unit.
FEATURES = f"""(
    SELECT trial.*, feature_set, feature, value, unit,
           if(feature_set = '{IMPORTED}', NULL, amplitude_unit) AS signal_unit,
           feature_set <> '{IMPORTED}'
               AND regexp_matches(coalesce(unit, ''), '{PALM_LENGTHS}|signal units') AS is_size
    FROM features JOIN {TRIALS} trial USING (trial_id)
    LEFT JOIN feature_definitions USING (feature_set, feature)
)"""
# What statistics may use. `untrusted` counts the trials that this leaves out.
VALUES = f"(FROM {FEATURES} WHERE value IS NOT NULL AND trusted)"
OF_TASK = "WHERE task = coalesce($task, task)"
SUBJECTS = "SELECT site_id, subject_id FROM subjects ORDER BY ALL"
SHARING = """
    SELECT (copy.site_id, copy.subject_id), (first.site_id, first.subject_id)
    FROM recordings copy JOIN recordings first ON copy.duplicate_of = first.recording_id
"""


def load_trials(connection: duckdb.DuckDBPyConnection, task: str | None = None) -> "pd.DataFrame":
    """The rows of TRIALS by `trial_id`, each with its `person`."""
    register_people(connection)
    query = f"FROM {TRIALS} JOIN people USING (site_id, subject_id) {OF_TASK} ORDER BY trial_id"
    return connection.execute(query, {"task": task}).df().set_index("trial_id")


def load_values(
    connection: duckdb.DuckDBPyConnection, task: str | None = None, untrusted: bool = False
) -> "pd.DataFrame":
    """The known values, a row each, with the columns that `load_trials` does not give."""
    values = f"(FROM {FEATURES} WHERE value IS NOT NULL)" if untrusted else VALUES
    query = f"SELECT trial_id, task, feature_set, feature, value, is_size FROM {values} {OF_TASK}"
    return connection.execute(query, {"task": task}).df()


def untrusted(
    connection: duckdb.DuckDBPyConnection, task: str | None = None, site: str | None = None
) -> str | None:
    """A sentence on the trials that statistics leave out, if there are any."""
    query = (
        f"SELECT score, trusted FROM {TRIALS} {OF_TASK} AND site_id = coalesce($site, site_id) AND original"
    )
    counts = _by_score(connection.execute(query, {"task": task, "site": site}).fetchall())
    return counts and f"{counts}. The view trust_by_score has each site's."


def counted_by_score(trials: "pd.DataFrame") -> str | None:
    return _by_score(zip(trials.score.astype(float), trials.trusted, strict=True))


def _by_score(trials: Iterable[tuple[float | None, bool]]) -> str | None:
    total, out = Counter[str](), Counter[str]()
    for score, trusted in trials:
        name = "unrated" if score is None or score != score else f"score {int(score + 0.5)}"
        total[name] += 1
        out[name] += not trusted
    parts = "; ".join(f"{name}: {out[name]} of {total[name]}" for name in sorted(total))
    return (
        f"{out.total()} of {total.total()} trials are not trusted, and are left out ({parts})"
        if out.total()
        else None
    )


def signal_units(trials: "pd.DataFrame", feature_set: str) -> "pd.Series":
    """The `signal_unit` of a set's values in these trials, with the empty text for null."""
    return trials.amplitude_unit.fillna("").map(lambda unit: "" if feature_set == IMPORTED else unit)


def may_pool_sites(signal_unit: str | None, n_sites: int) -> bool:
    """Two sites' signals with no stated unit need not have the same one."""
    return n_sites == 1 or signal_unit != UNKNOWN_UNIT


def register_people(connection: duckdb.DuckDBPyConnection) -> None:
    """Add the table `people`: `site_id`, `subject_id` and `person`.

    Subjects are one person if they share a recording, or if their ids at a site differ only in letter case.
    """
    from scipy.cluster.hierarchy import DisjointSet

    subjects = connection.execute(SUBJECTS).fetchall()
    people, spelled = DisjointSet(subjects), {}  # type: ignore[var-annotated]
    for site, name in subjects:
        people.merge((site, name), spelled.setdefault((site, name.casefold()), (site, name)))
    for pair in connection.execute(SHARING).fetchall():
        people.merge(*pair)
    rows = [
        {
            "site_id": site,
            "subject_id": name,
            "person": json.dumps(min(group), separators=(",", ":"), ensure_ascii=False),
        }
        for group in people.subsets()
        for site, name in group
    ]
    schema = pa.schema(dict.fromkeys(["site_id", "subject_id", "person"], pa.string()))
    connection.register("people", pa.Table.from_pylist(rows, schema))
