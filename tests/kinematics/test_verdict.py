"""What is trusted and what is not, on simulated landmarks and on faults put into real ones."""

from collections import Counter
from dataclasses import replace

import clock_faults
import numpy as np
import pandas as pd
import pytest
from helpers import command, list_hands, query, run_stages, trials_of

import tapdata
from tapdata.formats.frames import keypoint_frame
from tapdata.kinematics.tracks import Scene
from tapdata.kinematics.trial import requests_for
from tapdata.schema.flags import doubts
from tapdata.schema.vocabulary import BODY, HAND_LANDMARKS
from tapdata.simulate.body import Body
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import CLOSED, Motion, motion_at
from tapdata.simulate.study import write_deeplabcut

STEADY = Motion(n_taps=14, irregularity=0.03)


def only(hand, task="finger_tapping", **more):
    (trial,) = trials_of([hand], requests=requests_for("right", task=task), size=(None, None), **more)
    return trial


@pytest.mark.parametrize("task", ["finger_tapping", "hand_movements", "pronation_supination"])
def test_severe_disease_is_trusted(task):
    rng = np.random.default_rng(0)
    motions = [motion_at(4, rng) for _ in range(20)]
    motions += [Motion(n_taps=3), Motion(amplitude=0.25), Motion(halts={5: 3.0}), Motion(slowing=1.5)]
    assert [doubts(only(Hand(one, task=task).tracked(30, 0.003), task).flags) for one in motions] == [[]] * 24


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_halt_is_an_interruption_however_still_the_hand_is(noise):
    frame = keypoint_frame(Scene([Hand(Motion(halts={6: 1.0})).tracked(30, noise)], 30, 7))
    (row,) = tapdata.compute_features(tapdata.find_trials(frame)).itertuples()
    assert (row.trusted, row.interruptions) == (True, 1)


def test_a_loss_costs_trust_only_if_it_may_hide_a_tap():
    at_start, inside = (
        only(Hand(STEADY, hidden_s=span).tracked(30, 0.003)) for span in ((0.2, 0.45), (2, 2.6))
    )
    assert (list(at_start.flags), at_start.trusted, len(at_start.taps)) == (["hand_lost"], True, 14)
    assert doubts(inside.flags) == ["hand_lost"]


def test_a_signal_that_is_held_has_a_gap_and_no_halt():
    time_s = np.arange(0, STEADY.duration_s, 1 / 60)
    value = STEADY.aperture(time_s) + np.random.default_rng(0).normal(0, 0.004, len(time_s))
    value[125:185] = value[125]
    taps = tapdata.find_taps(time_s, value)
    assert not taps.attrs["trusted"] and taps.interval_s.max() < 0.5


def test_rows_with_no_clock_are_doubted_until_they_are_vouched_for(tmp_path):
    points = Hand(STEADY).tracked(30, 0.003).points_px
    rows = pd.DataFrame(
        points.reshape(len(points), -1),
        columns=[f"{name}_{axis}" for name in HAND_LANDMARKS for axis in "xy"],
    )
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    (bare,), (vouched,) = (
        tapdata.analyze(path, side="right", fps=30, time_unit=unit)["trials"] for unit in (None, "frames")
    )
    assert [(row["flag"], row["flag_kind"]) for row in bare["quality"]] == [("no_clock", "doubt")]
    assert (bare["trusted"], vouched["trusted"], len(vouched["taps"])) == (False, True, 14)


def test_no_fault_in_real_landmarks_is_wrong_and_trusted(shared):
    exports = [path for path in sorted(shared.glob("florida/data*/*.json")) if "bad" not in path.name][::9]
    found = Counter(
        result for seed, path in enumerate(exports) for _, result in clock_faults.in_landmarks(path, seed)
    )
    assert found.total() == 78 and not found["WRONG AND TRUSTED"]


@pytest.mark.parametrize(("first", "starts_at", "count"), [(0.4, CLOSED, 14), (1.0, 0.6, 13)])
def test_a_small_first_tap_counts_and_a_wind_up_does_not(first, starts_at, count):
    class Opening(Motion):
        def aperture(self, time_s):
            value = super().aperture(time_s)
            value = np.where(time_s < self.peaks_s[:2].mean(), CLOSED + first * (value - CLOSED), value)
            return np.where(time_s < self.peaks_s[0], np.maximum(value, starts_at), value)

    assert len(only(Hand(Opening(n_taps=14)).tracked(30, 0.003)).taps) == count


def test_waving_is_no_pronation():
    hand = Hand(Motion(n_taps=0, idle_s=3)).tracked(30, 0.003)
    angle = np.radians(30) * np.sin(2 * np.pi * 2 * hand.time_s)
    turned = ((hand.points_px - [320, 480]) @ [1, 1j]) * np.exp(1j * angle)[:, None]
    waving = replace(hand, points_px=np.dstack([turned.real, turned.imag]) + np.array([320, 480]))
    assert "no_task" in only(waving, "pronation_supination").flags
    assert not tapdata.find_trials(keypoint_frame(Scene([waving], 30, 6)), "auto")


@pytest.mark.parametrize("speed_px_per_s", [0, 300])
@pytest.mark.parametrize("task", ["toe_tapping", "leg_agility"])
def test_walking_is_no_legs_task(task, speed_px_per_s):
    body = Body(Motion(n_taps=0, idle_s=3)).tracked(30, 0.0003)
    for side, phase in (("left", 0), ("right", np.pi)):
        for name, lift in (("knee", 30), ("ankle", 90), ("heel", 100), ("foot_index", 130)):
            body.points_px[:, BODY[f"{side}_{name}"], 1] -= (
                lift * np.sin(6 * body.time_s + phase).clip(0) ** 2
            )
    body.points_px[..., 0] += speed_px_per_s * body.time_s[:, None]
    trials = trials_of([], requests=requests_for("both", task=task), size=(None, None), bodies=[body])
    assert trials and not any(trial.trusted for trial in trials)


def test_a_palm_that_points_at_the_camera_is_flagged():
    hand = Hand(STEADY).tracked(30, 0.003)
    assert "oblique_view" in doubts(only(replace(hand, points_px=hand.points_px * [1, 0.25])).flags)


def test_one_rule_decides_for_sql_statistics_models_and_the_report(study):
    site = list_hands(study / "sites" / "north", 16)
    for n in (2, 3):
        write_deeplabcut(site / f"{n}.csv", Hand(Motion(seed=n), hidden_s=(2, 3)).tracked(25, 0.003))
    run_stages(study)
    untrusted = "(SELECT trial_id FROM trials WHERE NOT trusted)"
    assert query(study, f"{untrusted} ORDER BY ALL") == query(
        study, "SELECT trial_id FROM quality WHERE flag_kind = 'doubt' ORDER BY ALL"
    )
    assert query(
        study, "SELECT score, n_untrusted FROM trust_by_score WHERE n_untrusted > 0 ORDER BY ALL"
    ) == [
        {"score": 2, "n_untrusted": 1},
        {"score": 4, "n_untrusted": 1},
    ]
    assert len(query(study, f"FROM features_motor WHERE trial_id IN {untrusted}")) == 2
    assert {row["n_rated"] for row in query(study, "FROM feature_trends")} == {14}
    predictions = query(study, f"SELECT split, abstain_reason FROM predictions WHERE trial_id IN {untrusted}")
    assert predictions == [{"split": "unrated", "abstain_reason": "poor quality: hand_lost"}] * 2
    counted = "2 of 16 trials are not trusted"
    assert counted in query(study, "FROM models")[0]["caveats"]
    assert counted in command("tapdata", "features", cwd=study).stderr
    assert counted in (study / "reports" / "index.html").read_text()
