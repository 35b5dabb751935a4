"""Our taps against VisionMD's peaks, both from the landmarks in its exports, and our side against its names.

python validation/florida_taps.py ../shared/data/florida
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import tapdata

TOLERANCE_S = 0.1
SAME_TAP = "same tap, peak placed elsewhere"


def compare(folder: Path) -> Counter[str]:
    """Inside the span that VisionMD analysed. We are not told that span."""
    counts: Counter[str] = Counter()
    for path in sorted(folder.glob("data*/*.json")):
        if "bad" in path.name:
            continue
        export, (trial,) = json.loads(path.read_bytes()), tapdata.analyze(path)["trials"]
        start_s, end_s = min(export["valleys_start"]["time"]), max(export["valleys_end"]["time"])
        taps = [tap for tap in trial["taps"] if start_s <= tap["peak_s"] <= end_s]
        theirs = np.array(export["peaks"]["time"])
        far = np.abs(np.subtract.outer([tap["peak_s"] for tap in taps], theirs)) > TOLERANCE_S
        own, other = linear_sum_assignment(far)
        matched = ~far[own, other]
        counts.update(files=1, ours=len(taps), theirs=len(theirs), matched=int(matched.sum()))
        counts["side by shape agrees"] += all(row["flag"] != "side_mismatch" for row in trial["quality"])

        unmatched = np.delete(theirs, other[matched]).tolist()
        for tap in np.delete(taps, own[matched]):
            inside = [peak_s for peak_s in unmatched if tap["start_s"] <= peak_s <= tap["end_s"]]
            counts[SAME_TAP if inside else "only ours"] += 1
            unmatched = [peak_s for peak_s in unmatched if peak_s not in inside[:1]]
        for peak_s in unmatched:
            counts["only theirs, after our last" if peak_s > trial["end_s"] else "only theirs, other"] += 1
    return counts


def f1(counts: Counter[str]) -> float:
    return 2 * counts["matched"] / (counts["ours"] + counts["theirs"])


if __name__ == "__main__":
    found = compare(Path(sys.argv[1]))
    print(*(f"{name}: {count}" for name, count in found.items()), f"F1: {f1(found):.4f}", sep="\n")
