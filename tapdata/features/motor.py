"""The 13 `motor` features of Zarrat Ehsan et al. 2025, as SQL over `taps`."""

from dataclasses import dataclass
from typing import Any

import duckdb

from tapdata.schema.params import Features

FEATURE_SET = "motor"


@dataclass(frozen=True)
class Feature:
    feature: str
    unit: str | None
    definition: str
    sql: str


def _slope(column: str) -> str:
    return f"CASE WHEN count({column}) > 1 THEN regr_slope({column}, tap_index) END"


def _variation(column: str) -> str:
    return f"CASE WHEN count({column}) > 1 THEN stddev_pop({column}) / avg({column}) END"


MEAN_SPEED, PEAK_SPEED = "cycle_mean_speed_per_s", "cycle_peak_speed_per_s"
BY_DEFICIT = {
    "hypokinesia": [
        Feature("amplitude_mean", "palm lengths", "Mean amplitude", "avg(amplitude)"),
        Feature("amplitude_max", "palm lengths", "Largest amplitude", "max(amplitude)"),
    ],
    "bradykinesia": [Feature("interval_mean_s", "s", "Mean interval", "avg(interval_s)")],
    "hypo_and_bradykinesia": [
        Feature("mean_speed_per_s", "palm lengths/s", "Mean speed", f"avg({MEAN_SPEED})"),
        Feature("peak_speed_per_s", "palm lengths/s", "Mean peak speed", f"avg({PEAK_SPEED})"),
    ],
    "sequence_effect": [
        Feature("amplitude_slope", "palm lengths", "Amplitude change per tap", _slope("amplitude")),
        Feature("interval_slope_s", "s", "Interval change per tap", _slope("interval_s")),
        Feature("speed_slope_per_s", "palm lengths/s", "Speed change per tap", _slope(MEAN_SPEED)),
    ],
    "hesitation_halts": [
        Feature("amplitude_cv", None, "Variation of amplitude", _variation("amplitude")),
        Feature("interval_cv", None, "Variation of interval", _variation("interval_s")),
        Feature("mean_speed_cv", None, "Variation of speed", _variation(MEAN_SPEED)),
        Feature("peak_speed_cv", None, "Variation of peak speed", _variation(PEAK_SPEED)),
        Feature(
            "interruptions",
            None,
            "Interruptions",
            "CASE WHEN count(interval_s) > 0 THEN count_if(interval_s > $ratio * median_interval_s) END",
        ),
    ],
}
FEATURES = [feature for group in BY_DEFICIT.values() for feature in group]


def compute(connection: duckdb.DuckDBPyConnection, params: Features) -> list[dict[str, Any]]:
    """Rows of `features` from the connection's `taps`, for each of its `trials` that has a recording."""
    connection.execute("SET threads = 1")  # Sums taken in one order give the same last digits on every run.
    columns = ", ".join(f"({feature.sql})::DOUBLE" for feature in FEATURES)
    query = f"""
        SELECT trial_id, {columns}
        FROM trials LEFT JOIN (
            SELECT *, median(interval_s) OVER (PARTITION BY trial_id) AS median_interval_s FROM taps
        ) USING (trial_id)
        WHERE trials.start_s IS NOT NULL
        GROUP BY trial_id ORDER BY trial_id
    """
    return [
        {"trial_id": trial_id, "feature_set": FEATURE_SET, "feature": feature.feature, "value": value}
        for trial_id, *values in connection.execute(query, {"ratio": params.interruption_ratio}).fetchall()
        for feature, value in zip(FEATURES, values, strict=True)
    ]


def definitions() -> list[dict[str, Any]]:
    return [
        {"feature_set": FEATURE_SET, "deficit": deficit, **vars(feature)}
        for deficit, group in BY_DEFICIT.items()
        for feature in group
    ]
