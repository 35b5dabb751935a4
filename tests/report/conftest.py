from itertools import product

import pandas as pd
import pytest
from helpers import run_stages, signal_text, until

from tapdata.store.layout import create_store


@pytest.fixture(scope="package")
def followed(tmp_path_factory):
    """Simulated signals: 20 subjects at two visits, OFF and ON. Taps shrink with the score.

    The first subject's left hand alone gains from medication, and loses it by the later visit.
    """
    study, rows = tmp_path_factory.mktemp("followed"), []
    create_store(study)
    (study / "params.yaml").touch()
    (site := study / "sites" / "north").mkdir(parents=True)
    for n, visit, state, side in product(range(20), ("Week 12", "Week 2"), ("off", "on"), ("left", "right")):
        if n and (side, state) != ("left", "off"):
            continue
        score, file = 3 - n % 4, f"{len(rows)}.csv"
        size = 1.2 - 0.25 * score + 0.003 * n + 0.02 * (visit == "Week 2") * (-1) ** (n // 4)
        size += 0.5 * ((n, visit, state, side) == (0, "Week 2", "on", "left"))
        (site / file).write_text(signal_text(len(rows), amplitude=size, n_taps=12))
        subject = f"s{n}" if n else "<i>$x^$"
        rows.append((file, subject, "3.4", side, visit, state, "palm lengths", "<u>Ada", score))
    columns = ["file", "subject", "task", "side", "visit", "medication", "signal_unit", "rater", "score"]
    table = pd.DataFrame(rows, columns=columns)
    table[columns[:-2]].to_csv(site / "recordings.csv", index=False)
    table[["file", "rater", "score"]].to_csv(site / "ratings.csv", index=False)
    run_stages(study, stages=until("evaluate"))
    return study
