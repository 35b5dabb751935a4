"""Sites' tables to checked lists of recordings, ratings and features, which later stages read back."""

from pathlib import Path

from pydantic import TypeAdapter

from tapdata.intake.imported import Imported
from tapdata.intake.ratings import Rating
from tapdata.intake.recording import Recording
from tapdata.intake.sites import read_sites, site_folders
from tapdata.schema.params import Params
from tapdata.store.layout import write_json
from tapdata.store.write import publishing

RECORDINGS_FILE, RECORDINGS = "intake/recordings.json", TypeAdapter(list[Recording])
RATINGS_FILE, RATINGS = "intake/ratings.json", TypeAdapter(list[Rating])
FEATURES_FILE, FEATURES = "intake/features.json", TypeAdapter(tuple[dict[str, str | None], list[Imported]])


def run(study: Path, params: Params) -> None:
    intake = read_sites(site_folders(study))
    with publishing(study, "ingest") as batch:
        batch.add("rejects", intake.rejects)
    write_json(study / RECORDINGS_FILE, RECORDINGS.dump_python(intake.recordings))
    write_json(study / RATINGS_FILE, RATINGS.dump_python(intake.ratings))
    write_json(study / FEATURES_FILE, FEATURES.dump_python((intake.units, intake.imported)))


def listed_recordings(study: Path) -> list[Recording]:
    return RECORDINGS.validate_json((study / RECORDINGS_FILE).read_bytes())


def listed_ratings(study: Path) -> list[Rating]:
    return RATINGS.validate_json((study / RATINGS_FILE).read_bytes())


def listed_features(study: Path) -> tuple[dict[str, str | None], list[Imported]]:
    """Each feature's unit, and the rows."""
    return FEATURES.validate_json((study / FEATURES_FILE).read_bytes())
