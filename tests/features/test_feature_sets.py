"""Each set's formulas against calculations that share no code with them."""

import json
import math
import statistics as stats
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from helpers import command, query, run_stages, signal_text, trials_of, write_files
from hypothesis import given, settings
from hypothesis import strategies as st

import tapdata
from tapdata.features import flow, sets, whole_body
from tapdata.features.dictionary import SETS
from tapdata.features.movement import movement_of
from tapdata.features.prepared import prepare
from tapdata.kinematics.trial import requests_for
from tapdata.schema.params import Features, Params
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import Motion
from tapdata.simulate.render import render_video
from tapdata.simulate.study import write_deeplabcut

MOTION = Motion(n_taps=18, rate_hz=2, decrement=0.4, halts={6: 1.2})
SEEDS = st.integers(0, 2**32 - 1)


def movement(motion=MOTION, **hand):
    (trial,) = trials_of([Hand(motion, **hand).tracked(60)])
    return movement_of(trial, None, Params())


def values(name, moving):
    return {feature: value for _, feature, value in sets.compute(sets.choose([name]), moving)}


def table_8(s, p, t, fps):
    """Morinan et al.'s notation, in plain Python."""

    def differences(series):
        return [abs(b - a) for a, b in pairwise(series)]

    def covar(series):
        return stats.pstdev(series) / stats.fmean(series)

    def inverted(part):
        rising = part[-1] > part[0]
        return sum((b < a) if rising else (b > a) for a, b in pairwise(part)) / (len(part) - 1)

    def lower_bound(frame):
        before = max((trough for trough in t if trough < frame), default=t[0])
        after = min((trough for trough in t if trough > frame), default=t[-1])
        share = (frame - before) / (after - before) if after > before else 0
        return s[before] + share * (s[after] - s[before])

    def diff(series):
        third = len(series) // 3
        return stats.fmean(series[-third:]) / stats.fmean(series[:third]) - 1

    d = differences(p) + differences(t)
    f = [fps / period for period in d]
    subsets = [s[a : b + 1] for a, b in pairwise([0, *sorted(p + t), len(s) - 1])]
    v = [stats.fmean(differences(part)) * fps for part in subsets]
    a = [s[frame] - lower_bound(frame) for frame in p]
    acceleration = differences(differences(s))
    return {
        "mean_frequency_hz": stats.fmean(f),
        "frequency_cv": covar(f),
        "mean_velocity_per_s": stats.fmean(v),
        "velocity_cv": covar(v),
        "mean_excursion": stats.fmean(a),
        "excursion_cv": covar(a),
        "period_range_s": (max(d) - min(d)) / fps,
        "inversion_share": stats.fmean(map(inverted, subsets)),
        "roughness_per_s": fps
        * stats.median(
            jerk / acc for jerk, acc in zip(differences(acceleration), acceleration, strict=False)
        ),
        "excursion_change": diff(a),
        "velocity_change": diff(v),
    }


@given(SEEDS, st.integers(3, 14))
def test_whole_body_equals_the_papers_table(seed, n_taps):
    motion = Motion(n_taps, 2, decrement=0.3, irregularity=0.15, seed=seed)
    signal = motion.aperture(np.arange(0, motion.duration_s, 1 / 30))
    signal += np.random.default_rng(seed).normal(0, 0.03, len(signal))
    peaks = np.round(motion.peaks_s * 30).astype(int)
    troughs = (peaks[1:] + peaks[:-1]) // 2
    expected = table_8(signal.tolist(), peaks.tolist(), troughs.tolist(), 30)
    assert whole_body.formulas(signal, 30, peaks, troughs) == pytest.approx(expected)


def test_whole_body_gives_finger_tapping_in_standing_heights():
    moving = movement(Motion(amplitude=1.0), palm_px=130)
    assert values("whole_body", replace(moving, standing_height_px=2600))["mean_excursion"] == pytest.approx(
        0.05, rel=0.02
    )


@given(SEEDS, st.sampled_from([25, 30, 60]), st.integers(100, 400))
@settings(max_examples=20)
def test_flows_powers_equal_scipys_periodogram(seed, fps, length):
    size = np.random.default_rng(seed).gamma(2, size=length)
    found = flow.formulas(size, fps)
    frequency, power = scipy.signal.periodogram(size, fps, detrend=False, scaling="spectrum")
    assert found["flow_power"] == pytest.approx(stats.fmean(value**2 for value in size))
    for band in range(1, 7):
        expected = power[frequency // 3.06 == band - 1].sum() if 3.06 * band <= fps / 2 else math.nan
        assert found[f"flow_band_{band}_power"] == pytest.approx(expected, nan_ok=True)


def test_flows_frequency_and_variability_on_known_peaks():
    time_s = np.arange(600) / 60
    assert flow.formulas(5 + np.sin(2 * np.pi * 4.37 * time_s), 60)["flow_frequency_hz"] == pytest.approx(
        4.37, abs=0.011
    )
    high, low = [10, 40, 65, 100, 130, 170], [20, 30, 50, 80, 90, 110, 120, 150]
    size = np.zeros(200)
    size[high], size[low] = 10 + np.arange(6) / 10, 1 + np.arange(8) / 10
    found = flow.formulas(size * 1e-4, 50)
    assert found["flow_jitter"] == 6 / 8
    assert found["flow_peak_interval_sd_s"] == pytest.approx(stats.pstdev([0.6, 0.5, 0.7, 0.6, 0.8]))


def test_the_flow_of_a_drawn_hand_follows_its_speed_at_any_distance(study):
    motion = Motion(n_taps=5, rate_hz=2, idle_s=0.2)
    site = write_files(
        study / "sites" / "a", recordings_csv="file,subject,task,side\n130.mp4,1,3.4,R\n70.mp4,2,3.4,R\n"
    )
    for palm_px in (130, 70):
        render_video(site / f"{palm_px}.mp4", [Hand(motion, palm_px=palm_px)])
    run_stages(study, Params(features=Features(sets=["flow"])), ["ingest", "keypoints", "taps", "features"])
    means = []
    for row in query(
        study, "SELECT list(time_s) AS time_s, list(flow_per_s) AS flow FROM optical_flow GROUP BY trial_id"
    ):
        time_s = np.array(row["time_s"])
        speed = np.abs(motion.aperture(time_s + 1 / 60) - motion.aperture(time_s - 1 / 60))
        assert np.corrcoef(speed, row["flow"])[0, 1] > 0.95
        means.append(np.mean(row["flow"]))
    assert means[0] == pytest.approx(means[1], rel=0.1)
    assert [
        row["f"] for row in query(study, "SELECT flow_frequency_hz AS f FROM features_flow")
    ] == pytest.approx([4, 4], rel=0.05)
    assert query(study, "SELECT DISTINCT feature_set FROM features") == [{"feature_set": "flow"}]


@pytest.mark.parametrize("columns", ["frame,magnitude,x,y", "frame,magnitude"])
def test_an_imported_flow_trace_gives_flow_features_and_with_a_direction_taps(columns, tmp_path):
    motion = Motion(n_taps=12, rate_hz=2)
    step = -20 * np.diff(motion.aperture(np.arange(round(motion.duration_s * 30)) / 30))
    table = np.column_stack([np.arange(len(step)), np.abs(step), 0 * step, step])[:, : columns.count(",") + 1]
    np.savetxt(tmp_path / "flow.csv", table, "%.5g", ",", header=columns, comments="")
    format = None if "y" in columns else "flow"
    (trial,) = tapdata.analyze(tmp_path / "flow.csv", task="toe_tapping", side="left", fps=30, format=format)[
        "trials"
    ]
    assert len(trial["taps"]) == (12 if "y" in columns else 0)
    assert trial["features"]["flow_frequency_hz"] == pytest.approx(4, rel=0.02)
    assert trial["features"]["flow_band_5_power"] is None


def test_the_angle_is_the_one_at_the_wrist():
    wrist, thumb, index = np.moveaxis(Hand(MOTION).landmarks(MOTION.peaks_s)[:, [0, 4, 8]], 1, 0)
    angles = [
        math.degrees(math.acos(np.dot(a, b) / math.hypot(*a) / math.hypot(*b)))
        for a, b in zip(thumb - wrist, index - wrist, strict=True)
    ]
    found, periods = values("angle", movement()), np.diff(MOTION.peaks_s)
    expected = {
        "amplitude_median": stats.median(angles),
        "amplitude_stdev": stats.pstdev(angles),
        "amplitude_decrement_slope": -stats.linear_regression((30 * MOTION.peaks_s).tolist(), angles).slope,
        "amplitude_decrement_end_to_mean": stats.fmean(angles) - angles[-1],
        "period_max": 1.7,
        "frequency_mean": stats.fmean(1 / periods),
        "num_peaks": 18,
        "num_freeze": 1,
    }
    assert {name: found[f"angle_{name}"] for name in expected} == pytest.approx(expected, rel=0.02)
    assert found["angle_max_freeze_duration"] == pytest.approx(1.3, abs=0.1)


def test_the_statistical_bank_equals_scipys_statistics_of_the_first_15_taps():
    moving = movement()
    found, signal = values("statistical", moving), prepare(moving)
    position = signal.position
    assert len(signal.peaks) == 15 and (position.min(), position.max()) == (0, 1)
    expected = {
        "position_skewness": scipy.stats.skew(position),
        "position_kurtosis": scipy.stats.kurtosis(position, fisher=False),
        "position_iqr": scipy.stats.iqr(position),
        "position_mad": scipy.stats.median_abs_deviation(position),
        "position_cv": scipy.stats.variation(position),
        "position_entropy": scipy.stats.entropy(np.histogram(position)[0]),
        "position_crossings": 30,
        "peaks_trend": 14 * scipy.stats.linregress(range(15), signal.peaks).slope,
        "peaks_last_max": 1 - 0.4 * 10 / 17,
        "swing_mean": 2 * signal.peaks.sum() / np.ptp(signal.time_s),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.03)


def test_the_criteria_show_the_halt_and_the_decrement():
    found = values("criteria", movement())
    counts = [found[name] for name in ("intervals_over_200", "pauses_1000_ms", "pauses_500_ms", "wavers")]
    assert counts == [1, 1, 1, 0]
    assert found["height_last_5_slope"] == pytest.approx(-0.4 / 17, rel=0.06)
    assert found["height_all_r2"] > 0.99 and found["height_onset_90"] == 5 / 15
    assert found["interval_longest_ratio"] == pytest.approx(1.7 / 0.5, rel=0.01)


@given(SEEDS, st.integers(0, 6), st.floats(0, 0.05))
@settings(max_examples=25)
def test_any_short_or_noisy_trial_gives_numbers_or_nulls(seed, n_taps, noise):
    hand = Hand(Motion(n_taps, irregularity=0.3, seed=seed), hidden_s=(1, 1 + seed % 3 / 4))
    (trial,) = trials_of([hand.tracked(25, noise)], 25, requests_for("right"))
    found = list(sets.compute(sets.choose(SETS), movement_of(trial, None, Params())))
    assert bool(found) == bool(trial.taps)
    assert all(value is None or math.isfinite(value) for *_, value in found)


def test_every_feature_has_its_own_name_and_a_source():
    rows = list(sets.definitions(SETS))
    assert len({row["feature"] for row in rows}) == len(rows)
    assert all(row["source_paper"] and row["definition"] for row in rows)
    sizes = {
        name: sum(row["feature_set"] == name for row in rows) for name in ("motor", "whole_body", "flow")
    }
    assert sizes == {"motor": 13, "whole_body": 11, "flow": 10}


def test_the_window_keeps_the_first_taps_for_every_set(tmp_path):
    write_deeplabcut(tmp_path / "hand.csv", Hand(MOTION).tracked(30))
    (tmp_path / "params.yaml").write_text("features: {first_taps: 5}")
    (trial,) = tapdata.analyze(tmp_path / "hand.csv", fps=30, params=tmp_path / "params.yaml")["trials"]
    found = trial["features"]
    assert (len(trial["taps"]), found["angle_num_peaks"], found["interruptions"]) == (18, 5, 0)
    assert found["period_range_s"] < 0.02
    assert found["amplitude_mean"] == pytest.approx(MOTION.amplitudes[:5].mean(), rel=0.02)


PLUGIN = """
    from tapdata.plugins import Feature, FeatureSet

    FEATURES = [Feature("count", "Taps"), Feature("amplitude_max", "Largest value")]
    SET = FeatureSet(FEATURES, lambda moving: {"count": len(moving.taps["peak_s"]), "amplitude_max": 7})
"""


def test_another_package_adds_a_set_by_entry_point(tmp_path):
    write_files(tmp_path, example_py=PLUGIN, trace_csv=signal_text(n_taps=10))
    info = write_files(tmp_path / "example-1.0.dist-info")
    (info / "METADATA").write_text("Name: example\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[tapdata.features]\nown = example:SET\n")
    call = sys.executable, "-m", "tapdata", "analyze", "trace.csv", "--json", "--features"
    found = json.loads(command(*call, "own", cwd=tmp_path).stdout)["trials"][0]["features"]
    assert (found["count"], found["own.amplitude_max"]) == (10, 7) and found["amplitude_max"] < 2
    assert "own, statistical" in command(*call, "owm", cwd=tmp_path, expect=1).stderr
