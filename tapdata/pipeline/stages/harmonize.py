"""Features to their site effects, and to their values after ComBat."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from tapdata.schema.arrow import arrow_schema, to_arrow
from tapdata.schema.params import Params
from tapdata.schema.tables import TABLES
from tapdata.stats.blocks import blocks, kept_apart
from tapdata.store.views import connect
from tapdata.store.write import publishing


def run(study: Path, params: Params) -> None:
    values = [to_arrow("harmonized", [])]
    effects: list[dict[str, Any]] = []
    detection: dict[tuple[str, ...], dict[str, Any]] = {}
    with connect(study) as connection:
        cautions = list(kept_apart(connection))
        for block in blocks(connection):
            from tapdata.stats import site_effects  # A study of one site never needs scikit-learn here.

            harmonized = site_effects.harmonize(block, params.harmonize)
            rows = site_effects.side_by_side(block, harmonized)
            values.append(pa.Table.from_pandas(rows, arrow_schema("harmonized"), preserve_index=False))
            effects += site_effects.effects(block, harmonized)
            cautions += [row for row in site_effects.cautions(block) if row not in cautions]
            for row in site_effects.detection(block, params.harmonize):
                # Two blocks are of the same sites once those with few subjects are left out.
                key = tuple(row[name] for name in TABLES["site_detection"].key)
                detection[key] = max(row, detection.get(key, row), key=lambda one: one["n_features"])
    with publishing(study, "harmonize") as batch:
        batch.add("harmonized", pa.concat_tables(values))
        batch.add("site_effects", effects)
        batch.add("site_detection", detection.values())
        batch.add("cautions", cautions)
