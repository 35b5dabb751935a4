"""Lay out a study from the public data, with the mappings in validation/sites, and run it.

python validation/study.py ../shared/data STUDY [SITE...]

The data's files are linked, not copied or edited. Only toronto-toe is converted.
"""

import csv
import json
import shutil
import sys
from collections.abc import Collection
from pathlib import Path

import numpy as np

from tapdata.cli.summary import summary
from tapdata.pipeline.study import init_study, run_study

MAPPINGS = Path(__file__).with_name("sites")


def lay_out(data: Path, sites: Path, names: Collection[str] = ()) -> None:
    for mapping in sorted(MAPPINGS.glob("*.yaml")):
        if names and mapping.stem not in names:
            continue
        (source,) = [folder for folder in data.iterdir() if mapping.stem.startswith(folder.name)]
        (site := sites / mapping.stem).mkdir(parents=True)
        shutil.copyfile(mapping, site / "site.yaml")
        if mapping.stem == "toronto-toe":
            convert_toronto(source, site)
            continue
        for path in source.rglob("*.*"):
            if source.name != "florida" or ("longitudinal" in path.name) == ("longitudinal" in mapping.stem):
                (link := site / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(path.resolve())


def convert_toronto(source: Path, site: Path) -> None:
    """One JSON holds every trial's flow. The format `flow` wants a file for each foot."""
    flows, scores, subjects = (
        json.loads((source / f"{name}.json").read_bytes())
        for name in ("TT_opt_flow_export", "UPDRS", "sn_numbers")
    )
    rows = [["file", "subject", "visit", "side", "item_3_7", "item_3_14"]]
    for name, feet in flows.items():
        trial = name.split()[0]  # Some names carry a remark.
        for foot, side, score in zip(
            ("Rank", "Lank"), ("right", "left"), scores["3.7"].get(trial, ["", ""]), strict=True
        ):
            table = np.column_stack([np.arange(len(feet[foot][0])), *feet[foot]])
            np.savetxt(
                site / f"{trial}_{side}.csv", table, "%.6g", ",", header="frame,magnitude,x,y", comments=""
            )
            rows.append(
                [
                    f"{trial}_{side}.csv",
                    subjects.get(trial, ""),
                    trial,
                    side,
                    score,
                    scores["3.14"].get(trial, ""),
                ]
            )
    with (site / "trials.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)


if __name__ == "__main__":
    study = Path(sys.argv[2])
    init_study(study)
    settings = (study / "params.yaml").read_text()
    (study / "params.yaml").write_text(
        settings.replace("whole_body, angle]", "whole_body, angle, criteria, statistical]")
    )
    lay_out(Path(sys.argv[1]), study / "sites", sys.argv[3:])
    run_study(study)
    print(*summary(study), sep="\n")
