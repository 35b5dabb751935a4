"""Taps in Ultraleap files against a plain peak rule: python validation/ultraleap_taps.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

import tapdata

MIN_PEAK_MM = 10


def main(folder: Path) -> None:
    print(
        "| File | Trials | Taps | Peaks | Median opening, mm | By the rule, mm |\n|---|---|---|---|---|---|"
    )
    for path in sorted(folder.glob("*.csv")):
        rows = pd.read_csv(path).dropna(subset="thumb_tip_x")
        apart = [rows[f"thumb_tip_{axis}"] - rows[f"index_tip_{axis}"] for axis in "xyz"]
        peaks_mm = find_peaks(1000 * np.linalg.norm(apart, axis=0), prominence=MIN_PEAK_MM)[1]["prominences"]
        trials = tapdata.find_trials(path)
        taps_mm = trials.taps.amplitude_mm
        counts = f"{len(trials)} | {len(taps_mm)} | {len(peaks_mm)}"
        print(f"| `{path.stem}` | {counts} | {taps_mm.median():.1f} | {np.median(peaks_mm):.1f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
