"""The store to the study's report."""

from pathlib import Path

from tapdata.report.study import write_report
from tapdata.schema.params import Params


def run(study: Path, params: Params) -> None:
    write_report(study)
