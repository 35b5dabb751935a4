"""One simulated seated person, written in each format, must give the same leg cycles."""

import json

import numpy as np
import pytest
from helpers import query, run_stages, write_files
from test_readers import analyze, as_csv

import tapdata
from tapdata.formats.readers.openpose import BODY_25
from tapdata.kinematics.body import point
from tapdata.kinematics.tracks import Track
from tapdata.schema.vocabulary import BODY, HAND_LANDMARKS, POSE_LANDMARKS
from tapdata.simulate.body import LIFTS, Body
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import Motion
from tapdata.simulate.study import write_deeplabcut

MOTION = Motion(n_taps=10, rate_hz=2.5, amplitude=1.0)
TIME_S = np.arange(150) / 30
STATED = {"fps": 30, "width": 1080, "height": 1920}


def points_of(task, names):
    points = Body(MOTION, task, "left").landmarks(TIME_S)
    return np.stack([point(points, name) for name in names], axis=1)


def pose(task):
    """x, y, z and visibility. MediaPipe places the points that it cannot see too."""
    points = points_of(task, POSE_LANDMARKS) / [1080, 1920]
    seen = np.isfinite(points[..., :1])
    return np.dstack([np.where(seen, points, 0.5), 0 * seen, 0.1 + 0.8 * seen]).round(6)


def wide(title):
    axes = ("x", "y", "z", "visibility")
    names = [
        title.format(n=n, m=n + 1, name=name.upper(), axis=axis)
        for n, name in enumerate(POSE_LANDMARKS)
        for axis in axes
    ]
    return lambda task: as_csv([["frame", *names], *([n, *row.ravel()] for n, row in enumerate(pose(task)))])


def long(labels):
    return lambda task: as_csv(
        [
            ["frame", "landmark", "x", "y", "z", "visibility"],
            *(
                [n, label, *mark]
                for n, row in enumerate(pose(task))
                for label, mark in zip(labels, row, strict=True)
            ),
        ]
    )


def deeplabcut(task):
    names = {"LKnee": "left_knee", "ankle_l": "left_ankle", "Left Toe": "left_foot_index"}
    values = np.dstack([points_of(task, names.values()), np.ones((len(TIME_S), 3))])
    header = [
        ["scorer", *["simulated"] * 9],
        ["bodyparts", *np.repeat(list(names), 3)],
        ["coords", *["x", "y", "likelihood"] * 3],
    ]
    return as_csv([*header, *([n, *row.ravel()] for n, row in enumerate(values))])


def openpose(task):
    points = points_of(task, [name.replace("small_toe", "foot_index") for name in BODY_25])
    values = np.nan_to_num(np.dstack([points, 0.7 * np.isfinite(points[..., 0])]))
    return json.dumps([{"people": [{"pose_keypoints_2d": row.ravel().tolist()}]} for row in values])


def visionmd(whole=False, **keys):
    def export(task):
        moving = "left_knee" if task == "leg_agility" else "left_foot_index"
        frames = points_of(task, ["neck", moving, "mid_hip"]).tolist()
        marks = {"allLandMarks": np.nan_to_num(points_of(task, POSE_LANDMARKS)).tolist()} if whole else {}
        return json.dumps(
            {
                "linePlot": {"time": TIME_S.tolist()},
                "landMarks": frames if whole else [frames],
                **marks,
                **keys,
            }
        )

    return export


FORMS = {
    "named.csv": wide("{name}_{axis}"),
    "numbered.csv": wide("{axis}{n}"),
    "from_1.csv": wide("pose_{m}_{axis}"),
    "long.csv": long(range(33)),
    "long_named.csv": long(POSE_LANDMARKS),
    "deeplabcut.csv": deeplabcut,
    "openpose.json": openpose,
    "visionmd_left.json": visionmd(),
    "whole.json": visionmd(whole=True),
}


@pytest.mark.parametrize("task", LIFTS)
@pytest.mark.parametrize("name", FORMS)
def test_each_format_gives_the_same_cycles(name, task, tmp_path):
    (tmp_path / name).write_text(FORMS[name](task))
    (trial,) = tapdata.analyze(tmp_path / name, task=task, **STATED)["trials"]
    assert (trial["side"], trial["amplitude_unit"], trial["quality"]) == ("left", "standing heights", [])
    assert [tap["peak_s"] for tap in trial["taps"]] == pytest.approx(MOTION.peaks_s, abs=0.01)
    assert trial["features"]["amplitude_mean"] == pytest.approx(LIFTS[task][1], rel=0.05)


@pytest.mark.parametrize(
    ("content", "task", "message"),
    [
        (FORMS["named.csv"]("toe_tapping"), "finger_tapping", "no hand was found"),
        (FORMS["long.csv"]("toe_tapping"), "finger_tapping", "no hand was found"),
        (deeplabcut("toe_tapping"), "hand_movements", "known point of a hand"),
        (deeplabcut("toe_tapping").replace("ankle_l", "sock"), "toe_tapping", "standing height"),
        (deeplabcut("toe_tapping").replace("Left Toe", "shoe"), "toe_tapping", "needs foot_index"),
        (visionmd()("toe_tapping"), "toe_tapping", "which leg"),
        (
            visionmd(**{"Task name": "Toe tapping Left"})("toe_tapping"),
            "leg_agility",
            "its task is toe_tapping",
        ),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_show_the_task_says_why(content, task, message, tmp_path):
    with pytest.raises(tapdata.TapdataError, match=message):
        analyze(tmp_path, content, task=task, **STATED)


def test_one_file_gives_a_hands_task_and_a_legs_in_a_study(study):
    body = Body(MOTION, "leg_agility", "left")
    wrist = body.landmarks(np.zeros(1))[0, BODY["left_wrist"]]
    hand, whole = Hand(MOTION, "left", wrist, 70, task="hand_movements").tracked(30), body.tracked(30)
    both = Track(
        hand.frame,
        hand.time_s,
        np.hstack([hand.points_px, whole.points_px]),
        np.hstack([hand.confidence, whole.confidence]),
        hand.resting,
        None,
    )
    site = write_files(
        study / "sites" / "a",
        recordings_csv="file,subject,task,side,fps\nall.csv,1,3.5,L,30\nall.csv,1,3.8,L,30\n",
    )
    write_deeplabcut(site / "all.csv", both, [*HAND_LANDMARKS, *BODY])
    run_stages(study)
    rows = query(
        study,
        "SELECT task, count(DISTINCT tap_index), any_value(signal), round(any_value(standing_height_px), -1) "
        "FROM trials JOIN taps USING (trial_id) JOIN signals USING (trial_id) GROUP BY ALL ORDER BY 1",
    )
    assert [tuple(row.values()) for row in rows] == [
        ("hand_movements", 10, "hand_area", 1300),
        ("leg_agility", 10, "knee_lift", 1300),
    ]
    assert query(study, "FROM rejects") == query(study, "FROM quality") == []
