"""Whether a subject's measure has changed by more than a repeated test would."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from duckdb import DuckDBPyConnection

from tapdata.sql import records
from tapdata.store import cohort

MIN_PAIRS = 10
THERAPIES = ("medication", "stimulation")
# The retests that stand for each comparison's error, the most fitting first.
WITHIN, ACROSS = (
    ("same_visit", "unstated_visit", "between_visits"),
    ("between_visits", "unstated_visit", "same_visit"),
)
DESIGNS = {
    "same_visit": "within a visit",
    "unstated_visit": "at unstated visits",
    "between_visits": "between visits",
}
# An error is in the unit of the trials that gave it, so it serves only where all of them have one.
ERRORS = f"""
    WITH units AS (
        SELECT site_id, any_value(amplitude_unit) AS amplitude_unit FROM {cohort.TRIALS}
        WHERE task = $task AND trusted GROUP BY ROLLUP (site_id) HAVING count(DISTINCT pool) <= 1
    )
    SELECT design, feature_set, feature, value, n, amplitude_unit, errors.site_id IS NOT NULL AS is_own
    FROM test_retest errors JOIN units ON errors.site_id IS NOT DISTINCT FROM units.site_id
    WHERE task = $task AND statistic = 'mdc95' AND value > 0 AND n >= {MIN_PAIRS}
          AND (errors.site_id = $site OR (errors.site_id IS NULL AND feature_set <> 'imported'))
"""

Trial = Mapping[str, Any]


@dataclass(frozen=True)
class Error:
    """The least change that 95% of repeated tests stay within."""

    value: float
    source: str


class Errors:
    """Of one task: a site's own, or else the whole study's."""

    def __init__(self, connection: DuckDBPyConnection, task: str, site: str) -> None:
        self._rows = records(connection, ERRORS, {"task": task, "site": site})

    def of(self, feature: str, unit: str | None, designs: Sequence[str]) -> Error | None:
        """With no unit, the feature is one that the site computed."""
        known = [
            row
            for row in self._rows
            if row["feature"] == feature
            and (row["feature_set"] == "imported") == (unit is None)
            and unit in (None, row["amplitude_unit"])
        ]
        if not (
            row := min(known, key=lambda one: (designs.index(one["design"]), not one["is_own"]), default=None)
        ):
            return None
        where = "at this site" if row["is_own"] else "in this study"
        return Error(row["value"], f"{row['n']} retests {DESIGNS[row['design']]} {where}")


def compared_with(trial: Trial, trials: Sequence[Trial]) -> Iterator[tuple[Trial, str, Sequence[str]]]:
    """The trials that this one is set against, each with its name and the designs of its error.

    They are trusted, and of its side and unit. Of repeats, the first counts.
    """
    alike = [
        other
        for other in trials
        if other["trusted"] and all(other[name] == trial[name] for name in ("side", "kind"))
    ]
    if not trial["trusted"] or not trial["side"]:
        return
    state = {name: trial[name] for name in THERAPIES}
    for therapy in (name for name in THERAPIES if trial[name] == "on"):
        wanted = state | {therapy: "off", "visit": trial["visit"]}
        if off := next((one for one in alike if wanted.items() <= one.items()), None):
            yield off, f"{therapy} OFF" if all(state.values()) else "OFF", WITHIN
    earlier = [
        other
        for other in alike
        if state.items() <= other.items()
        and (other["visit_order"] or float("inf")) < (trial["visit_order"] or 0)
    ]
    if earlier:
        last = max(earlier, key=lambda other: other["visit_order"])
        yield last, last["visit"], ACROSS
