"""Real gyroscopes: the tap rate against the spectrum's peak, and the measures by diagnosis.

python validation/belgrade_taps.py ../shared/data/belgrade-gyro

A trial is regular if its intervals vary by under 20%. The peak is taken from the raw file, by SciPy alone.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat
from scipy.signal import periodogram

import tapdata

REGULAR_CV, TOLERANCE = 0.2, 0.1
MEASURES = ["amplitude_mean", "mean_speed_per_s", "amplitude_slope", "rate_hz"]


def measure(path: Path) -> dict:
    raw = loadmat(path, simplify_cells=True)
    frequency, power = periodogram([raw[f"gyroIndex{axis}"] for axis in "XYZ"], raw["fs"], nfft=2**14)
    trials = tapdata.analyze(path, side="right", gyro_unit="rad/s", features=[])["trials"]
    features = max(trials, key=lambda trial: len(trial["taps"]))["features"]
    return features | {
        "file": path.name,
        "diagnosis": raw["diagnosis"],
        "trials": sum(bool(trial["taps"]) for trial in trials),
        "rate_hz": 1 / (features["interval_mean_s"] or np.nan),
        "peak_hz": frequency[(power.sum(axis=0) * (frequency > 0.3)).argmax()],
        "flags": [row["flag"] for trial in trials for row in trial["quality"]],
    }


def cohort(folder: Path) -> pd.DataFrame:
    files = pd.DataFrame(map(measure, sorted(folder.glob("*.mat"))))
    return files.assign(
        regular=files.interval_cv < REGULAR_CV, agrees=(files.rate_hz / files.peak_hz - 1).abs() <= TOLERANCE
    )


if __name__ == "__main__":
    files = cohort(Path(sys.argv[1]))
    print(
        f"files: {len(files)}; with one trial: {sum(files.trials == 1)}; with more: {sum(files.trials > 1)}"
    )
    for name, group in (("regular", files[files.regular]), ("all", files)):
        print(f"{name}: the rate agrees in {group.agrees.sum()} of {len(group)}")
    print(
        files.loc[~files.agrees, ["file", "rate_hz", "peak_hz", "interval_cv", "flags"]]
        .round(2)
        .to_string(index=False)
    )
    print("Quartiles, in deg, deg/s, deg a tap and Hz:")
    print(files.groupby("diagnosis")[MEASURES].quantile([0.25, 0.5, 0.75]).round(2))
