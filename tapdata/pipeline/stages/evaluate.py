"""Predictions to DVC metrics."""

from pathlib import Path

from tapdata.models import metrics
from tapdata.schema.params import Params
from tapdata.store.layout import write_json
from tapdata.store.views import connect


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        write_json(study / "metrics" / "models.json", metrics.compute(connection))
