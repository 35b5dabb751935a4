"""The stages train and evaluate with the default model, beside a plain cross-validation of LightGBM.

python benchmarks/models.py STUDY

Both are timed from process start. The peer gives no calibration, sets, SHAP values or intervals.
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

PEER = """
import duckdb, lightgbm
from sklearn.model_selection import GroupKFold, cross_val_predict
rows = duckdb.sql('''
    FROM (PIVOT 'store/features/*.parquet' ON feature USING any_value(value) GROUP BY trial_id)
    JOIN (SELECT trial_id, subject_id FROM 'store/trials/*.parquet') USING (trial_id)
    JOIN (SELECT trial_id, score FROM 'store/consensus_scores/*.parquet') USING (trial_id)
''').df().set_index(["trial_id", "subject_id", "score"])
people, scores = (rows.index.get_level_values(level) for level in (1, 2))
model = lightgbm.LGBMRegressor(verbose=-1)
cross_val_predict(model, rows.to_numpy(), scores, groups=people, cv=GroupKFold(5))
"""


def timed(*command: str) -> float:
    for kept in Path(sys.argv[1]).glob(".tapdata/cache/*.sqlite"):  # A stage would only copy its last result.
        kept.unlink()
    start = time.perf_counter()
    subprocess.run(command, cwd=sys.argv[1], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    program = str(Path(sys.executable).with_name("tapdata"))
    rounds = [
        (
            timed(program, "stage", "train"),
            timed(program, "stage", "evaluate"),
            timed(sys.executable, "-c", PEER),
        )
        for _ in range(3)
    ]
    train, evaluate, peer = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"train {train:.1f} s, evaluate {evaluate:.1f} s: "
        f"{(train + evaluate) / peer:.1f}x the peer's {peer:.1f} s"
    )
