"""The raters' agreement, and the features' test-retest reliability. The pooled figures are DVC metrics."""

from pathlib import Path

from tapdata.schema.params import Params
from tapdata.stats import reliability, retest
from tapdata.store.layout import write_json
from tapdata.store.views import connect
from tapdata.store.write import publishing


def run(study: Path, params: Params) -> None:
    with connect(study) as connection, publishing(study, "reliability") as batch:
        rows = reliability.panel(connection, params.reliability)
        batch.add("reliability", rows)
        batch.add("rater_agreement", reliability.raters(connection, params.reliability))
        tables = retest.compute(connection, params)
        tables["cautions"] += reliability.cautions(rows)
        for name, own in tables.items():
            batch.add(name, own)
    pooled = [row for row in rows if row["site_id"] is None and row["task"] is None]
    values = {row["statistic"]: round(row["value"], 6) for row in pooled if "value" in row}
    write_json(study / "metrics" / "reliability.json", {"n_trials": pooled[0]["n"], **values})
