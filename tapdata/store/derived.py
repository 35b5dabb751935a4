"""Views and counts that are queries over the tables."""

from tapdata.schema.tasks import TASKS
from tapdata.schema.vocabulary import SIDES

N_ITEMS = sum(len(SIDES) for task in TASKS.values() if "motor" in task.feature_sets)  # of bradykinesia
_HELD_OUT = "predictions JOIN trials USING (trial_id) WHERE observed IS NOT NULL"
_OCCASION = "site_id, subject_id, visit, medication, stimulation"
_SAME_OCCASION = " AND ".join(
    f"items.{name} IS NOT DISTINCT FROM whole.{name}" for name in _OCCASION.split(", ")
)

VIEWS = {
    "freezes": """
        SELECT trial_id, at_s AS start_s, to_s AS end_s, author FROM corrections SEMI
        JOIN trials USING (trial_id)
        WHERE action = 'freeze' AND problem IS NULL
    """,
    "trust_by_score": """
        SELECT site_id, task, floor(score + 0.5)::INTEGER AS score, count(*)::INTEGER AS n_trials,
               count_if(NOT trusted)::INTEGER AS n_untrusted
        FROM trials LEFT JOIN consensus USING (trial_id) GROUP BY ALL
    """,
    "confusion": f"""
        SELECT model, task, split, observed, score AS predicted, count(*)::INTEGER AS n_trials
        FROM {_HELD_OUT} GROUP BY ALL
    """,
    "subject_metrics": f"""
        SELECT model, task, split, site_id, subject_id, count(*)::INTEGER AS n_trials,
               avg(abs(score - observed)) AS mae, avg((score = observed)::INTEGER) AS accuracy,
               avg((abs(score - observed) <= 1)::INTEGER) AS within_one_accuracy,
               nullif(corr(score, observed), 'NaN') AS pearson_r
        FROM {_HELD_OUT} GROUP BY ALL
    """,
    "missed_trials": """
        SELECT model, task, trial_id, site_id, subject_id, file, side, start_s, observed, score AS predicted,
               abstain_reason
        FROM predictions JOIN trials USING (trial_id)
        JOIN recordings USING (recording_id, site_id, subject_id)
        WHERE abs(score - observed) >= 2
    """,
    "feature_importance": """
        SELECT model, task, feature_set, feature, avg(abs(shap)) AS mean_abs_shap,
               count(*)::INTEGER AS n_trials
        FROM shap_values JOIN trials USING (trial_id) WHERE split <> 'unrated' GROUP BY ALL
    """,
    # An item that was repeated counts as the mean of its trials.
    "composites": f"""
        WITH trial_scores AS (
            SELECT model, {_OCCASION}, task, side, avg(score) AS predicted,
                   if(count(observed) = count(*), avg(observed), NULL) AS observed
            FROM predictions JOIN trials USING (trial_id) JOIN models USING (model, task)
            JOIN recordings USING (recording_id, site_id, subject_id)
            WHERE target = 'score' AND side IS NOT NULL AND abstain_reason IS NULL GROUP BY ALL
        ), items AS (
            SELECT model, {_OCCASION}, count(*)::INTEGER AS n_items,
                   if(count(*) = {N_ITEMS}, sum(predicted), NULL) AS predicted,
                   if(count(observed) = {N_ITEMS}, sum(observed), NULL) AS observed
            FROM trial_scores GROUP BY ALL
        ), whole AS (
            SELECT {_OCCASION}, median(score) AS item_3_14 FROM visit_scores
            WHERE rater_role <> 'non_expert' GROUP BY ALL
        )
        SELECT items.*, item_3_14 FROM items LEFT JOIN whole ON {_SAME_OCCASION}
    """,
}

BY_SITE = """
    SELECT site_id AS site, count_if(kind = 'subject') AS subjects,
           count_if(kind = 'recording') AS recordings,
           count_if(kind = 'trial') AS trials, count_if(kind = 'tap') AS taps,
           count_if(kind = 'rating') AS ratings, count_if(kind = 'flagged') AS "flagged trials",
           count_if(kind = 'reject') AS rejects
    FROM (
        SELECT site_id, 'subject' AS kind FROM subjects
        UNION ALL SELECT site_id, 'recording' FROM recordings
        UNION ALL SELECT site_id, 'trial' FROM trials
        UNION ALL SELECT site_id, 'tap' FROM taps JOIN trials USING (trial_id)
        UNION ALL SELECT site_id, 'rating' FROM ratings JOIN trials USING (trial_id) WHERE score IS NOT NULL
        UNION ALL SELECT site_id, 'flagged' FROM trials SEMI JOIN quality USING (trial_id)
        UNION ALL SELECT site_id, 'reject' FROM rejects
    ) GROUP BY site_id ORDER BY site_id
"""
