"""Running percentiles, against their definition."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from tapdata.kinematics.geometry import MAX_PALM_SLIP, steady_palm
from tapdata.kinematics.ranks import running_percentile


def by_definition(values, percent, window, padding="reflect"):
    windows = sliding_window_view(np.pad(values, window // 2, padding), window)
    return np.sort(windows)[:, window * percent // 100]


@pytest.mark.parametrize(("mode", "padding"), [("mirror", "reflect"), ("reflect", "symmetric")])
def test_every_length_gives_the_percentile_of_its_own_values(mode, padding):
    rng = np.random.default_rng(0)
    for window in (3, 9, 11, 31):
        for length in range(1, 40):
            for values in (rng.uniform(1, 2, length), rng.integers(50, 200, length)):
                for percent in (40, 50, 70):
                    found = running_percentile(values, percent, window, mode)
                    assert found.tolist() == by_definition(values, percent, window, padding).tolist()


def test_a_short_tracks_palm_is_judged_by_its_own_frames():
    rng = np.random.default_rng(0)
    for length in [*range(1, 12)] * 20:
        usual = by_definition(palm := rng.uniform(80, 120, length), 50, 9)
        assert (
            steady_palm(palm, 30).tolist()
            == np.where(abs(palm / usual - 1) > MAX_PALM_SLIP, usual, palm).tolist()
        )
