"""The sites' ratings, for the trials that exist, and their consensus."""

from pathlib import Path
from typing import Any

from tapdata.intake.blocks import attach
from tapdata.pipeline.stages.ingest import listed_ratings
from tapdata.schema.params import Params
from tapdata.schema.vocabulary import GLOBAL_ITEM
from tapdata.stats import consensus
from tapdata.store.views import connect, trial_ids
from tapdata.store.write import publishing

NO_TRIAL = "a rating has no trial; see the reject of its recording."
REPEATS = "SELECT list(trial_id ORDER BY repeat) FROM trials GROUP BY recording_id, task, side"


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        trials = trial_ids(connection)
        subjects = set(connection.execute("SELECT site_id, subject_id FROM subjects").fetchall())
        blocks = {ids[0]: ids for (ids,) in connection.execute(REPEATS).fetchall()}
    ratings, refused = attach(listed_ratings(study), blocks)
    first: dict[tuple[str, str], dict[str, Any]] = {}
    again, visits = [], []
    lost = {(one.site_id, one.file, one.line): vars(one) | {"reason": reason} for one, reason in refused}
    # A rater's first score is that of the earliest round which has one.
    for rating in sorted(
        ratings,
        key=lambda item: (item.trial_id or "", item.rater_id, item.score is None, item.round),
    ):
        row = vars(rating)
        if rating.trial_id is None and (rating.site_id, rating.subject_id) in subjects:
            visits.append(row | {"item": GLOBAL_ITEM})
        elif rating.trial_id is None or rating.trial_id not in trials:
            lost[rating.site_id, rating.file, rating.line] = row | {"reason": NO_TRIAL}
        elif first.setdefault((rating.trial_id, rating.rater_id), row) is not row:
            again.append(row)
    with publishing(study, "ratings") as batch:
        batch.add("ratings", first.values())
        batch.add("repeat_ratings", again)
        batch.add("visit_scores", visits)
        batch.add("consensus_scores", consensus.compute(list(first.values()), params.consensus))
        batch.add("rejects", lost.values())
