"""A sensor's time column, which may roll over, or repeat one time for a packet of samples."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.intake.readers import clock
from tapdata.kinematics.tracks import Array
from tapdata.plugins import Source

COUNTER_BITS, ROLL_SLACK = (16, 24, 32), 0.02
MIN_RATE_HZ, MAX_RATE_HZ = 12, 11_000  # With no stated unit, only one gives a rate in this range.


def sensor_seconds(
    path: Path, stamps: Array, lines: Sequence[int], title: str, rate_hz: float | None, source: Source
) -> Array:
    steps = np.diff(stamps)
    for place in np.flatnonzero(steps < 0)[:10_000].tolist():
        rolls = (2**bits for bits in COUNTER_BITS if 0 < 2**bits + steps[place] < ROLL_SLACK * 2**bits)
        if not (roll := next(rolls, 0)):
            break
        stamps[place + 1 :] += roll
    del steps
    clock.check_rising(path, stamps, lines, "time", strictly=False)
    if len(stamps) > 1 and stamps[0] == stamps[-1]:
        raise InputError(path, f'its column "{title}" never changes. Remove it, and state fps.')
    title = "time_frames" if clock.frame_column([title]) == 0 else title
    return clock.seconds(
        path, _spread(stamps), title, replace(source, fps=rate_hz), (MIN_RATE_HZ, MAX_RATE_HZ)
    )


def _spread(stamps: Array) -> Array:
    """Samples that share a time follow each other at the usual step."""
    if not (repeats := stamps[1:] == stamps[:-1]).any():
        return stamps
    firsts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    counts, gaps = np.diff(firsts, append=len(stamps)), np.diff(stamps[firsts])
    usual = float(np.median(gaps / counts[:-1]))
    each = np.append(np.where(gaps / counts[:-1] > 2 * usual, usual, gaps / counts[:-1]), usual)
    return np.asarray(stamps + (np.arange(len(stamps)) - firsts.repeat(counts)) * each.repeat(counts))
