"""Whether a faster tracker still gives what another checkout's gives, on every real clip.

python validation/same_tracking.py ../shared/data OTHER_CHECKOUT [PRECISION]

The other checkout needs its packed networks. Each clip is read as finger tapping and as its own task.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from more_videos import EXPECTED

TASKS = {name: task for name, (task, _, _) in EXPECTED.items()} | {
    "hand_movements_left.mp4": "hand_movements",
    "heel_close_up.mp4": "leg_agility",
}
# Runs in either checkout, so it uses the public functions alone.
READ = """
import json, sys, tapdata
recording, found = tapdata.read(sys.argv[1]), []
for task in sys.argv[3:]:
    try:
        trials = tapdata.find_trials(recording, task, params={"tracking": {"precision": sys.argv[2]}})
    except tapdata.TapdataError:
        continue
    for one in trials:
        found.append([task, one.side, len(one.taps), one.signal.time_s.tolist(), one.signal.value.tolist()])
print(json.dumps(found))
"""


def trials(checkout: Path, clip: Path, precision: str) -> list[list]:
    tasks = sorted({"finger_tapping", TASKS.get(clip.name, "finger_tapping")})
    command = [sys.executable, "-c", READ, clip, precision, *tasks]
    where = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output(command, cwd=checkout, env=where))


def correlation(one: list, other: list) -> float:
    return np.corrcoef(one[4], np.interp(one[3], other[3], other[4]))[0, 1]


if __name__ == "__main__":
    data, other = (Path(path).resolve() for path in sys.argv[1:3])
    checkouts, precision = (Path(__file__).resolve().parents[1], other), (*sys.argv[3:], "f32")[0]
    for clip in sorted(path for path in data.glob("*videos/*") if path.suffix in (".mp4", ".mov", ".mkv")):
        here, there = (trials(checkout, clip, precision) for checkout in checkouts)
        counts, other_counts = ([tuple(trial[:3]) for trial in own] for own in (here, there))
        if counts != other_counts:
            print(f"{clip.name}: {counts} here, but {other_counts} there", flush=True)
        elif counts:
            print(
                f"{clip.name}: both {counts}, r {min(map(correlation, here, there)):.6f} or more", flush=True
            )
        else:
            print(f"{clip.name}: no trial in either", flush=True)
