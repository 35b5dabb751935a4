"""A simulated accelerometer and gyroscope on the index finger, from the same motion as the simulated hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import butter, sosfilt
from scipy.spatial.transform import Rotation

from tapdata.inertial.scale import G
from tapdata.kinematics.tracks import Array
from tapdata.simulate.motion import CLOSED, SWING, TREMOR_HZ, Motion, motion_at

FINE_HZ = 5000
# The index finger does this much of a palm length's opening, about its knuckle.
TRAVEL_M, FINGER_M = 0.07, 0.09
# At contact it loses this share of its top speed in a few milliseconds, and rings.
IMPACT_SHARE, RING_HZ, RING_S = 0.5, 35.0, 0.012
NOISE_G, NOISE_DEG_PER_S, BIAS_DEG_PER_S, HUM_G = 0.0003, 0.02, 2.0, 0.003  # The noises are per root hertz.


@dataclass(frozen=True)
class Session:
    """Blocks of tapping with rest before, between and after them."""

    blocks: Sequence[Motion]
    rest_s: float = 10.0
    seed: int = 0

    @property
    def starts_s(self) -> Array:
        return np.cumsum([self.rest_s, *(block.duration_s + self.rest_s for block in self.blocks)])

    @property
    def impacts_s(self) -> list[Array]:
        return [
            start_s + block.peaks_s + SWING * block.periods_s
            for start_s, block in zip(self.starts_s, self.blocks, strict=False)
        ]

    def sampled(self, rate_hz: float) -> tuple[Array, Array, Array]:
        """Times, acceleration in g with gravity, and turn in deg/s. It is mounted any way."""
        rng = np.random.default_rng([self.seed, 5])
        fine_s = np.arange(round(self.starts_s[-1] * FINE_HZ)) / FINE_HZ
        lift_m, jolt = self._lift_m(fine_s), self._jolts(fine_s, rng)
        speed = np.gradient(lift_m) * FINE_HZ
        tilt = rng.uniform(0, 2 * np.pi) + lift_m / FINGER_M
        across = np.gradient(speed) * FINE_HZ + jolt
        acc = np.column_stack(
            [across / G + np.cos(tilt), np.sin(tilt) - speed**2 / FINGER_M / G, 0.2 * jolt / G]
        )
        turn = np.degrees((speed + 0.2 * _leaky_sum(jolt)) / FINGER_M)
        values = np.column_stack([acc, 0.1 * turn, 0 * turn, turn])
        values = (
            sosfilt(butter(2, 0.4 * rate_hz, fs=FINE_HZ, output="sos"), values - values[0], axis=0)
            + values[0]
        )
        time_s = np.arange(int(fine_s[-1] * rate_hz)) / rate_hz
        acc, gyro = np.hsplit(np.column_stack([np.interp(time_s, fine_s, axis) for axis in values.T]), 2)
        mounting, root_hz = Rotation.random(rng=rng), np.sqrt(rate_hz / 2)
        hum = HUM_G * np.sin(2 * np.pi * 50 * time_s)[:, None]
        return (
            time_s,
            mounting.apply(acc) + rng.normal(0, NOISE_G * root_hz, acc.shape) + hum,
            mounting.apply(gyro)
            + rng.normal(0, NOISE_DEG_PER_S * root_hz, gyro.shape)
            + rng.normal(0, BIAS_DEG_PER_S, 3),
        )

    def _lift_m(self, time_s: Array) -> Array:
        """Tremor goes on through the rests."""
        lift = (
            max((block.tremor for block in self.blocks), default=0) * np.sin(np.pi * TREMOR_HZ * time_s) ** 2
        )
        for start_s, block in zip(self.starts_s, self.blocks, strict=False):
            during = slice(*np.searchsorted(time_s, [start_s, start_s + block.duration_s]))
            lift[during] += replace(block, tremor=0).aperture(time_s[during] - start_s) - CLOSED
        return np.asarray(lift * TRAVEL_M)

    def _jolts(self, time_s: Array, rng: np.random.Generator) -> Array:
        jolt, since_s = np.zeros(len(time_s)), np.arange(round(6 * RING_S * FINE_HZ)) / FINE_HZ
        ring = np.sin(2 * np.pi * RING_HZ * since_s) * np.exp(-since_s / RING_S)
        ring /= np.cumsum(ring).max() / FINE_HZ
        for block, impacts_s in zip(self.blocks, self.impacts_s, strict=True):
            top_speeds = block.amplitudes * TRAVEL_M * np.pi / (2 * SWING * block.periods_s)
            for first, top in zip(np.searchsorted(time_s, impacts_s), top_speeds, strict=True):
                jolt[first : first + len(ring)] += IMPACT_SHARE * top * rng.lognormal(0, 0.2) * ring
        return jolt


def block_at(severity: float, rng: np.random.Generator, duration_s: float = 10.0) -> Motion:
    """As many taps at that severity as fill the time."""
    motion = replace(motion_at(severity, rng), idle_s=0.0)
    tapping_s = (duration_s - sum(motion.halts.values())) / (1 + motion.slowing / 2)
    count = max(5, round(tapping_s * motion.rate_hz))
    return replace(
        motion,
        n_taps=count,
        halts={1 + tap * (count - 2) // 15: pause for tap, pause in motion.halts.items()},
    )


def _leaky_sum(values: Array) -> Array:
    return np.asarray(
        sosfilt(butter(1, 20, "highpass", fs=FINE_HZ, output="sos"), np.cumsum(values) / FINE_HZ)
    )
