"""A gyroscope's blocks, and the angle that it turned through in each."""

import numpy as np
import scipy

from tapdata.inertial.blocks import active_blocks, quiet_level
from tapdata.inertial.cycles import likeness_of
from tapdata.inertial.impacts import Places
from tapdata.inertial.sensors import RATE_HZ, Axes, Imu, band, main_axis
from tapdata.kinematics.tracks import Array
from tapdata.schema.params import Inertial

MIN_DEG_PER_S, QUIET_FACTOR, BUSY_SHARE = 8.0, 3.0, 0.15
MARGIN_S, DRIFT_S, SHARP_HZ = 0.4, 1.5, 20.0
MIN_CLOSING = 0.35  # of the usual swing; a shallower dip is not where the limb rests
ONE_AXIS, MIN_LIKENESS = 0.8, 0.45  # the main axis's share of the turning; of each cycle to the next


def gyro_blocks(gyro: Axes, params: Inertial) -> list[slice]:
    size = (
        np.linalg.norm(band(gyro.values - np.median(gyro.values, axis=0), None, 12), axis=1) * ~gyro.missing
    )
    floor = MIN_DEG_PER_S if gyro.has_unit else 0
    quiet = QUIET_FACTOR * quiet_level(size, gyro.missing)
    # A trace may have no rest at all, and then its stillest part is no measure of the noise.
    busy = BUSY_SHARE * float(np.percentile(size[size >= min(quiet, size.max() / 2)], 75))
    margin = round(MARGIN_S * RATE_HZ)
    return [
        slice(max(0, part.start - margin), min(len(size), part.stop + margin))
        for part in active_blocks(size, max(floor or busy / 3, min(quiet, busy)), params)
    ]


def angle(imu: Imu, part: slice) -> Array:
    """In degrees from where the limb closes. With a gyroscope on the thumb too, it is between the two."""
    assert imu.gyro
    speed = main_axis(imu.gyro.values[part])
    if imu.thumb_gyro:
        thumb = main_axis(imu.thumb_gyro.values[part])
        speed = speed + thumb * np.sign(thumb @ speed)
    turned = np.cumsum(speed - speed.mean()) / RATE_HZ
    swing = turned - scipy.ndimage.gaussian_filter1d(turned, DRIFT_S * RATE_HZ, mode="reflect")
    if _opens_downward(swing, speed):
        turned, swing = -turned, -swing
    # The limb closes to the same place each time, so a line through those places is the drift.
    closed, _ = scipy.signal.find_peaks(
        -swing, prominence=MIN_CLOSING * np.ptp(np.percentile(swing, [10, 90]))
    )
    return np.asarray(turned - _extended(closed, turned[closed], len(turned)) if len(closed) > 1 else swing)


def wanders(values: Array, tops: Places) -> bool:
    """Whether it turns every way, in cycles that are not alike. However ill, a joint keeps to its axis."""
    if len(tops) < 3:
        return False
    turning = band(values, None, 9)
    spread = np.linalg.eigvalsh(np.cov(turning[tops[0] : tops[-1] + 1].T))
    return bool(spread[-1] < ONE_AXIS * spread.sum() and np.median(likeness_of(turning, tops)) < MIN_LIKENESS)


def _extended(places: np.ndarray, values: Array, length: int) -> Array:
    """Beyond the first and last, the drift goes on at its usual rate."""
    every, slope = np.arange(length), np.median(np.diff(values) / np.diff(places))
    return np.asarray(np.interp(every, places, values) + slope * (every - every.clip(places[0], places[-1])))


def _opens_downward(swing: Array, speed: Array) -> bool:
    """The closed end is where contact shakes the sensor, and where the limb spends longer."""
    shaking = np.abs(band(speed, SHARP_HZ, None))
    if not swing.std() or not shaking.std():
        return False
    standard = (swing - swing.mean()) / swing.std()
    return bool((standard**3).mean() < 4 * np.corrcoef(swing, shaking)[0, 1])
