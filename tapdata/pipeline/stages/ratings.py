"""The sites' ratings, for the trials that exist."""

from pathlib import Path

from tapdata.pipeline.stages.ingest import listed_ratings
from tapdata.schema.params import Params
from tapdata.store.views import connect
from tapdata.store.write import publishing

NO_TRIAL = "the rating has no trial; see the reject of its recording."


def run(study: Path, params: Params) -> None:
    ratings = [vars(rating) for rating in listed_ratings(study)]
    with connect(study) as connection:
        trials = {trial_id for (trial_id,) in connection.execute("SELECT trial_id FROM trials").fetchall()}
    with publishing(study, "ratings") as batch:
        batch.add("ratings", [row for row in ratings if row["trial_id"] in trials])
        batch.add("rejects", [row | {"reason": NO_TRIAL} for row in ratings if row["trial_id"] not in trials])
