import statistics

import pytest
from helpers import trials_of
from hypothesis import given
from hypothesis import strategies as st

import tapdata
from tapdata.core.rows import tap_rows
from tapdata.features import motor
from tapdata.schema.arrow import to_arrow
from tapdata.schema.params import Features
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import Motion
from tapdata.simulate.study import write_deeplabcut
from tapdata.sql import database

MEASURES = ("interval_s", "cycle_mean_speed_per_s", "cycle_peak_speed_per_s")
SIZES = st.floats(0.05, 20)
TAPS = st.lists(st.tuples(SIZES, st.none() | st.tuples(SIZES, SIZES, SIZES)), max_size=30)


def features(taps, ratio=2.0):
    other = [{"trial_id": "other", "tap_index": 0, "amplitude": 99, "interval_s": 99}]
    with database() as connection:
        connection.register(
            "trials",
            to_arrow(
                "trials",
                [{"trial_id": name, "task": "finger_tapping", "start_s": 0} for name in ("t", "other")],
            ),
        )
        connection.register("taps", to_arrow("taps", other + [{"trial_id": "t", **tap} for tap in taps]))
        rows = motor.compute(connection, Features(interruption_ratio=ratio))
    return {row["feature"]: row["value"] for row in rows if row["trial_id"] == "t"}


def by_hand(taps, ratio):
    """The paper's equations 6 to 17, with Python's own statistics."""
    amplitude, interval, mean, peak = (
        {tap["tap_index"]: tap[name] for tap in taps if name in tap} for name in ("amplitude", *MEASURES)
    )

    def average(series):
        return statistics.fmean(series.values()) if series else None

    def slope(series):
        return (
            statistics.linear_regression(list(series), list(series.values())).slope
            if len(series) > 1
            else None
        )

    def variation(series):
        return statistics.pstdev(series.values()) / average(series) if len(series) > 1 else None

    usual = statistics.median(interval.values()) if interval else None
    return {
        "amplitude_mean": average(amplitude),
        "amplitude_max": max(amplitude.values(), default=None),
        "interval_mean_s": average(interval),
        "mean_speed_per_s": average(mean),
        "peak_speed_per_s": average(peak),
        "amplitude_slope": slope(amplitude),
        "interval_slope_s": slope(interval),
        "speed_slope_per_s": slope(mean),
        "amplitude_cv": variation(amplitude),
        "interval_cv": variation(interval),
        "mean_speed_cv": variation(mean),
        "peak_speed_cv": variation(peak),
        "interruptions": usual and sum(value > ratio * usual for value in interval.values()),
    }


@given(TAPS, st.sampled_from([1.5, 2.0]))
def test_each_feature_equals_an_independent_calculation(drawn, ratio):
    taps = [
        {"tap_index": index, "amplitude": amplitude, **dict(zip(MEASURES, rest or (), strict=False))}
        for index, (amplitude, rest) in enumerate(drawn)
    ]
    assert features(taps, ratio) == pytest.approx(by_hand(taps, ratio), abs=1e-9)


def test_simulated_deficits_show_in_their_features():
    def of(**motion):
        (trial,) = trials_of([Hand(Motion(n_taps=11, rate_hz=2, amplitude=1, **motion)).tracked(30)])
        return features(tap_rows(trial))

    assert of(decrement=0.5)["amplitude_slope"] == pytest.approx(-0.05, rel=0.03)
    assert of(slowing=0.4)["interval_slope_s"] == pytest.approx(0.02, rel=0.03)
    assert of(halts={3: 1.0, 7: 1.0})["interruptions"] == 2
    assert of()["interval_cv"] < 0.01 < 0.08 < of(irregularity=0.2)["interval_cv"]


def test_the_angle_gives_the_same_thirteen_features(tmp_path):
    """On a simulated hand the angle rises with the distance, so times agree and sizes are in proportion."""
    motion = Motion(n_taps=14, decrement=0.4, slowing=0.3, irregularity=0.05, halts={7: 1.0})
    write_deeplabcut(path := tmp_path / "hand.csv", Hand(motion).tracked(60))
    (trial,) = tapdata.analyze(path, side="right", fps=60, features=["motor_angle", "angle"])["trials"]
    found = trial["features"]
    assert sum(name.startswith("angular_") for name in found) == 13 and found["angular_interruptions"] == 1
    for name, within in (("interval_mean_s", 0.01), ("interval_cv", 0.02), ("amplitude_cv", 0.1)):
        assert found[f"angular_{name}"] == pytest.approx(found[name], rel=within)
    degrees = found["angular_amplitude_mean"] / found["amplitude_mean"]
    assert (
        0.7 * found["angle_amplitude_mean"] < found["angular_amplitude_mean"] < found["angle_amplitude_mean"]
    )
    for name in ("amplitude_slope", "mean_speed_per_s"):
        assert found[f"angular_{name}"] == pytest.approx(degrees * found[name], rel=0.1)
