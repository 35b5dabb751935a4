"""Tap detection on simulated landmarks."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import trials_of
from hypothesis import given
from hypothesis import strategies as st

from tapdata.kinematics.trial import Request
from tapdata.schema.vocabulary import INDEX_TIP
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import SWING, Motion, motion_at

RATES = st.sampled_from([25, 30, 60])
SEEDS = st.integers(0, 2**32 - 1)


def taps_of(motion, fps=30, **noise):
    (trial,) = trials_of([Hand(motion).tracked(fps, **noise)], fps)
    return trial.taps


@given(RATES, st.floats(0, 4), SEEDS)
def test_every_tap_is_found_at_any_severity(fps, severity, seed):
    motion = motion_at(severity, np.random.default_rng(seed))
    taps = taps_of(motion, fps, noise=0.006)
    assert [tap.peak_s for tap in taps] == pytest.approx(motion.peaks_s, abs=0.03)
    assert [tap.amplitude for tap in taps] == pytest.approx(motion.amplitudes, rel=0.1, abs=0.05)


@pytest.mark.parametrize("fps", [25, 30, 60])
def test_timing_is_finer_than_a_frame_and_speeds_match_the_formula(fps):
    motion = Motion(rate_hz=1.9, amplitude=0.9)
    taps = taps_of(motion, fps)
    assert [tap.peak_s for tap in taps] == pytest.approx(motion.peaks_s, abs=0.002)
    # Each opening is half a cosine, which spends this share of its time between 10% and 90%.
    swing_s, share = SWING / 1.9, 2 * np.arcsin(0.8) / np.pi
    expected = {
        "interval_s": 1 / 1.9,
        "opening_speed_per_s": 0.8 * 0.9 / (share * swing_s),
        "closing_speed_per_s": 0.8 * 0.9 / (share * swing_s),
        "mean_speed_per_s": 0.9 * 0.9 / ((1 + share) / 2 * swing_s),
        "peak_speed_per_s": np.pi / 2 * 0.9 / swing_s,
        "cycle_mean_speed_per_s": 2 * 0.9 * 1.9,
        "cycle_peak_speed_per_s": np.pi / 2 * 0.9 / swing_s,
    }
    for tap in taps[1:]:
        assert {name: getattr(tap, name) for name in expected} == pytest.approx(expected, rel=0.03)


def test_opening_and_closing_are_told_apart():
    track = Hand(Motion(n_taps=5, rate_hz=1, idle_s=1)).tracked(60)
    # Warp time so that each opening is slow and each closing fast.
    warped = track.time_s - 0.06 * np.cos(2 * np.pi * track.time_s) - 0.06
    points = Hand(Motion(n_taps=5, rate_hz=1, idle_s=1)).landmarks(warped)
    (trial,) = trials_of([replace(track, points_px=points)], 60)
    assert len(trial.taps) == 5
    assert all(tap.opening_speed_per_s > 1.5 * tap.closing_speed_per_s for tap in trial.taps)


@pytest.mark.parametrize(
    "motion",
    [
        Motion(n_taps=20, amplitude=1.2, decrement=0.9),
        Motion(rate_hz=0.4, amplitude=0.15),
        Motion(n_taps=40, rate_hz=7, amplitude=0.35),
        Motion(rate_hz=2, halts={4: 3.0, 9: 2.0}, tremor=0.1),
    ],
    ids=["decrement", "small and slow", "small and fast", "tremor in halts"],
)
def test_hard_cases_are_counted_exactly(motion):
    assert len(taps_of(motion, noise=0.004)) == motion.n_taps


def test_small_taps_after_one_large_are_kept():
    motion = Motion(n_taps=12)
    motion.amplitudes[1:] = 0.16
    assert len(taps_of(motion, noise=0.003)) == 12


@pytest.mark.parametrize(("fps", "frames"), [(25, 1), (30, 1), (30, 2), (60, 1), (60, 3)])
def test_spikes_are_not_taps(fps, frames):
    motion = Motion(n_taps=10, rate_hz=1.5, amplitude=0.6, halts={5: 1.5})
    track = Hand(motion).tracked(fps, noise=0.004)
    for time_s in (0.1, motion.peaks_s[2], motion.peaks_s[4] + 0.7, motion.peaks_s[4] + 1.4):
        first = round(time_s * fps)
        track.points_px[first : first + frames, INDEX_TIP, 1] -= 110
    (trial,) = trials_of([track], fps)
    assert [tap.peak_s for tap in trial.taps] == pytest.approx(motion.peaks_s, abs=0.02)
    assert max(tap.amplitude for tap in trial.taps) < 0.66


def test_a_short_gap_is_bridged_and_marked():
    motion = Motion(n_taps=10, rate_hz=2)
    (trial,) = trials_of([Hand(motion, hidden_s=(1.62, 1.68)).tracked(60)], 60)
    assert [tap.bridged for tap in trial.taps] == [index == 2 for index in range(10)]
    assert not trial.flags


def test_a_tap_cut_by_the_end_of_the_recording_is_left_out():
    motion = Motion(n_taps=10, rate_hz=2)
    (trial,) = trials_of([Hand(motion, hidden_s=(motion.peaks_s[-1] + 0.1, 99)).tracked(60)], 60)
    assert len(trial.taps) == 9


@given(RATES, SEEDS)
def test_a_still_hand_is_no_trial(fps, seed):
    assert not trials_of([Hand(Motion(n_taps=0, idle_s=5, seed=seed)).tracked(fps, 0.01, 0.2)], fps)


@given(RATES, SEEDS, st.integers(1, 300), st.floats(0, 0.6), st.floats(0, 0.6))
def test_any_landmarks_give_well_formed_taps(fps, seed, frames, noise, missing):
    track = Hand(Motion(seed=seed), hidden_s=(frames / fps, 99)).tracked(fps, noise)
    track.points_px[np.random.default_rng(seed).random(len(track.frame)) < missing, INDEX_TIP] = np.nan
    for trial in trials_of([track], fps, [Request("right")]):
        times = [time_s for tap in trial.taps for time_s in (tap.start_s, tap.peak_s, tap.end_s)]
        values = [value for tap in trial.taps for value in vars(tap).values() if value is not None]
        assert times == sorted(times)
        assert all(0 <= value < np.inf for value in values)
