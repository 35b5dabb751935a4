"""Our taps against VisionMD's peaks, both from the landmarks in its exports.

python validation/florida_taps.py ../shared/data/florida
"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from tapdata.kinematics.request import Request
from tapdata.kinematics.tracks import Hands, HandTrack
from tapdata.kinematics.trials import find_trials
from tapdata.schema.params import Params

TOLERANCE_S = 0.1


def hands_of(export: dict[str, Any]) -> Hands:
    """An export has no timestamps: its frames are spread evenly over the span of its plot."""
    frames = export.get("allLandMarks") or export["landMarks"][0]
    points = np.array(
        [np.array(frame)[:, :2] if len(frame) == 21 else np.full((21, 2), np.nan) for frame in frames]
    )
    plotted_s, n = export["linePlot"]["time"], len(points)
    time_s, step_s = np.linspace(plotted_s[0], plotted_s[-1], n, retstep=True)
    track = HandTrack(np.arange(n), time_s, points, np.ones((n, 21)), np.zeros(n, bool), None)
    return Hands([track], 1 / step_s, time_s[-1] + step_s)


if __name__ == "__main__":
    counts: Counter[str] = Counter()
    for path in sorted(Path(sys.argv[1]).glob("data*/*.json")):
        if "bad" in path.name:
            continue
        export = json.loads(path.read_bytes())
        span = min(export["valleys_start"]["time"]), max(export["valleys_end"]["time"])
        (trial,) = find_trials(hands_of(export), [Request("right", True, *span)], False, Params())
        far = (
            np.abs(np.subtract.outer([tap.peak_s for tap in trial.taps], export["peaks"]["time"]))
            > TOLERANCE_S
        )
        matched = int((~far[linear_sum_assignment(far)]).sum())
        counts.update(files=1, ours=far.shape[0], theirs=far.shape[1], matched=matched)
    print(dict(counts), f"F1 {2 * counts['matched'] / (counts['ours'] + counts['theirs']):.3f}")
