"""A sudden change of speed, in simulated taps."""

import numpy as np
import pytest

from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.tempo import speed_change


def taps(sizes, lengths_s):
    peaks_s = np.cumsum(lengths_s)
    return [
        Tap(peak - length / 2, peak, peak + length / 2, size, *[2 * size / length] * 2, interval_s=length)
        for peak, size, length in zip(peaks_s, sizes, lengths_s, strict=True)
    ]


def test_half_speed_is_noticed_though_the_sizes_scatter_but_not_where_they_step():
    lengths_s = [0.4] * 5 + [0.8] * 5
    scattered = [1.0, 0.6, 0.4, 0.4, 1.1, 1.2, 0.9, 1.1, 0.9, 1.2]
    assert speed_change(taps(scattered, lengths_s), None)[1] == pytest.approx(2)
    assert speed_change(taps([0.7] * 5 + [1.05] * 5, lengths_s), None) is None
