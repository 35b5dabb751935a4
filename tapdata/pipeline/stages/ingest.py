"""Sites' sheets to checked lists of recordings and ratings, which later stages read back."""

from pathlib import Path

from pydantic import TypeAdapter

from tapdata.intake.manifest import Recording
from tapdata.intake.ratings import Rating
from tapdata.intake.sites import read_sites
from tapdata.schema.params import Params
from tapdata.store.layout import write_json
from tapdata.store.write import publishing

RECORDINGS_FILE, RECORDINGS = "intake/recordings.json", TypeAdapter(list[Recording])
RATINGS_FILE, RATINGS = "intake/ratings.json", TypeAdapter(list[Rating])


def run(study: Path, params: Params) -> None:
    intake = read_sites(study)
    with publishing(study, "ingest") as batch:
        batch.add("rejects", intake.rejects)
    write_json(study / RECORDINGS_FILE, RECORDINGS.dump_python(intake.recordings))
    write_json(study / RATINGS_FILE, RATINGS.dump_python(intake.ratings))


def listed_recordings(study: Path) -> list[Recording]:
    return RECORDINGS.validate_json((study / RECORDINGS_FILE).read_bytes())


def listed_ratings(study: Path) -> list[Rating]:
    return RATINGS.validate_json((study / RATINGS_FILE).read_bytes())
