"""How well each model's out-of-fold predictions match the raters' consensus."""

from typing import Any

import duckdb

# The score that models learn: the nearest to the consensus, with a half rounded up.
TARGET = "floor(consensus.score + 0.5)"
METRICS = f"""
    WITH scored AS (
        SELECT model, task, predictions.score, expected_score, {TARGET} AS truth,
               median({TARGET}) OVER (PARTITION BY model, task) AS best_constant
        FROM predictions JOIN consensus USING (trial_id) JOIN trials USING (trial_id)
        WHERE split = 'cv'
    )
    SELECT model, task, model_version, n_trials, n_subjects, reason,
           avg(abs(score - truth)) AS mae,
           avg(abs(best_constant - truth)) AS mae_best_constant,
           avg((score = truth)::INTEGER) AS accuracy,
           avg((abs(score - truth) <= 1)::INTEGER) AS within_one_accuracy,
           nullif(corr(expected_score, truth), 'NaN') AS pearson_r
    FROM models LEFT JOIN scored USING (model, task)
    GROUP BY ALL ORDER BY model, task
"""


def compute(connection: duckdb.DuckDBPyConnection) -> dict[str, dict[str, dict[str, Any]]]:
    """By model and task. An untrained model has its reason in place of figures."""
    result = connection.execute(METRICS)
    names = [column[0] for column in result.description][2:]
    metrics: dict[str, dict[str, dict[str, Any]]] = {}
    for model, task, *values in result.fetchall():
        metrics.setdefault(model, {})[task] = {
            name: round(value, 6) if isinstance(value, float) else value
            for name, value in zip(names, values, strict=True)
            if value is not None
        }
    return metrics
