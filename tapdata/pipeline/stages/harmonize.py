"""Features to their site effects, and to their values after ComBat."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pandas.util import hash_pandas_object

from tapdata.errors import TapdataError
from tapdata.pipeline.executor import Workers
from tapdata.pipeline.processes import Job
from tapdata.pipeline.results import Result, digest, results_of
from tapdata.schema.arrow import arrow_schema, to_arrow
from tapdata.schema.params import Params
from tapdata.schema.tables import TABLES
from tapdata.stats.blocks import blocks, kept_apart
from tapdata.store.views import connect
from tapdata.store.write import publishing

if TYPE_CHECKING:
    from tapdata.stats.site_effects import Detection


def run(study: Path, params: Params) -> None:
    values = [to_arrow("harmonized", [])]
    effects: list[dict[str, Any]] = []
    detections: list[Detection] = []
    with connect(study) as connection:
        cautions = list(kept_apart(connection))
        for block in blocks(connection):
            from tapdata.stats import site_effects  # A study of one site never needs scikit-learn here.

            harmonized = site_effects.harmonize(block, params.harmonize)
            rows = site_effects.side_by_side(block, harmonized)
            values.append(pa.Table.from_pandas(rows, arrow_schema("harmonized"), preserve_index=False))
            effects += site_effects.effects(block, harmonized)
            cautions += [row for row in site_effects.cautions(block) if row not in cautions]
            detections += site_effects.detections(block, params.harmonize)
    detection: dict[tuple[str, ...], dict[str, Any]] = {}
    for row in _detected(study, detections, params):
        # Two blocks are of the same sites once those with few subjects are left out.
        key = tuple(row[name] for name in TABLES["site_detection"].key)
        detection[key] = max(row, detection.get(key, row), key=lambda one: one["n_features"])
    with publishing(study, "harmonize") as batch:
        batch.add("harmonized", pa.concat_tables(values))
        batch.add("site_effects", effects)
        batch.add("site_detection", detection.values())
        batch.add("cautions", cautions)


def _detected(study: Path, detections: list["Detection"], params: Params) -> list[dict[str, Any]]:
    """Each is kept by its inputs. Those of the raw features hold no score, so they outlast a changed one."""
    by_inputs = {
        digest(one.scope, one.sites, one.folds, one.params, hash_pandas_object(one.frame).tolist()): one
        for one in detections
    }
    with results_of(study, "harmonize") as results:
        with Workers(params=Params(workers=params.workers), forked=True) as workers:
            stamps = {key: key for key in by_inputs}
            results.update(
                stamps, lambda key: Job(partial(_rows, by_inputs[key])), workers, "Comparing sites"
            )
        for failure in results.failures.values():
            raise TapdataError(f"Comparing sites failed: {failure.reason}.")
        facts = results.facts()
    return [row for key in by_inputs for row in facts[key]["rows"]]


def _rows(detection: "Detection") -> Result:
    return Result({"rows": list(detection.rows())})
