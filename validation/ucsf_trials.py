"""Whether the trials found in the unedited ucsf recordings are on the right side, in a study by study.py.

python validation/ucsf_trials.py STUDY [PLOT.png]

The side comes from the hand's shape. The check uses its place instead: the patient faces the camera and
raises the hand that taps, so that hand is the highest, and a right hand is on the picture's left.
The plot needs matplotlib.
"""

import sys
from collections import Counter
from pathlib import Path

import pandas as pd

import tapdata

TRIALS = """
    SELECT recording_id, file, trial_id, side, start_s, end_s, score
    FROM trials JOIN recordings USING (recording_id, site_id) LEFT JOIN consensus USING (trial_id)
    WHERE site_id = 'ucsf' ORDER BY file
"""
POINTS = """
    SELECT recording_id, track_id, time_s, landmark, x_px, y_px FROM keypoints
    JOIN recordings USING (recording_id)
    WHERE site_id = 'ucsf' AND landmark IN ('wrist', 'thumb_tip', 'index_finger_tip') ORDER BY ALL
"""


def load(study: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    with tapdata.connect(study) as connection:
        trials, points = connection.sql(TRIALS).df(), connection.sql(POINTS).df()
    wide = points.pivot(index=["recording_id", "track_id", "time_s"], columns="landmark")
    apart = (
        (wide.xs("thumb_tip", axis=1, level=1) - wide.xs("index_finger_tip", axis=1, level=1))
        .pow(2)
        .sum(axis=1)
    )
    return trials, wide.xs("wrist", axis=1, level=1).assign(apart_px=apart**0.5).reset_index()


def check(study: Path) -> Counter[str]:
    trials, wrists = load(study)
    labels = pd.read_csv(study / "sites" / "ucsf" / "labels.csv")
    counts = Counter({"scored hands": int((labels.filter(like="item") >= 0).sum().sum())})
    for trial in trials.dropna(subset="score").itertuples():
        own = wrists[wrists.recording_id == trial.recording_id]
        during = own[own.time_s.between(trial.start_s, trial.end_s)]
        highest_px = during.loc[during.groupby("time_s").y_px.idxmin()].x_px.median()
        middle_px = own.x_px.quantile([0.1, 0.9]).mean()
        counts["with a trial"] += 1
        counts["on the side that its place gives"] += (highest_px < middle_px) == (trial.side == "right")
    return counts


def plot(study: Path, image: Path) -> None:
    """Thumb-index distance of the hands on each half of the picture, with the trials shaded."""
    from matplotlib.figure import Figure

    trials, wrists = load(study)
    figure = Figure(figsize=(24, 26), layout="tight")
    for axes, (file, own) in zip(figure.subplots(12, 3).flat, trials.groupby("file"), strict=False):
        seen = wrists[wrists.recording_id == own.recording_id.iloc[0]]
        on_the_left = seen.x_px < seen.x_px.quantile([0.1, 0.9]).mean()
        for side, half, base, colour in (("right", on_the_left, 250, "C3"), ("left", ~on_the_left, 0, "C0")):
            for _, track in seen[half].groupby("track_id"):
                axes.plot(track.time_s, base + track.apart_px, colour, linewidth=0.6)
            for trial in own[own.side == side].itertuples():
                axes.fill_between([trial.start_s, trial.end_s], base, base + 240, color=colour, alpha=0.15)
        axes.set_title(f"{file}: picture's left above", fontsize=9)
    figure.savefig(image, dpi=80)


if __name__ == "__main__":
    print(*(f"{name}: {count}" for name, count in check(Path(sys.argv[1])).items()), sep="\n")
    if len(sys.argv) > 2:
        plot(Path(sys.argv[1]), Path(sys.argv[2]))
