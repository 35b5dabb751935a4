"""Taps to features."""

from pathlib import Path

from tapdata.features import motor
from tapdata.schema.params import Params
from tapdata.store.views import connect
from tapdata.store.write import publishing


def run(study: Path, params: Params) -> None:
    with connect(study) as connection, publishing(study, "features") as batch:
        batch.add("feature_definitions", motor.definitions())
        batch.add("features", motor.compute(connection, params.features))
