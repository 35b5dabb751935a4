"""Tapping blocks: the spans of a trace in which the test is performed (Habets et al. 2023, section 2.4.2)."""

from collections.abc import Callable, Sequence

import numpy as np

from tapdata.inertial.sensors import RATE_HZ, Mask, runs
from tapdata.kinematics.tracks import Array
from tapdata.schema.params import Inertial

SEGMENT, SEGMENTS_A_WINDOW = round(RATE_HZ / 8), 10
MIN_ACTIVE_SHARE, MIN_ACTIVE_SEGMENTS = 0.3, 3
# Two pieces that fit into one test are one block with a freeze, though the pause is longer than usual.
MAX_TEST_S, MAX_FREEZE_S = 13.0, 6.0


def active(size: Array, threshold: float) -> Mask:
    """The paper's rule: three or more segments of 125 ms in a window of ten are 30% above the threshold."""
    over = (
        np.pad(size > threshold, (0, -len(size) % SEGMENT)).reshape(-1, SEGMENT).mean(axis=1)
        > MIN_ACTIVE_SHARE
    )
    busy = (
        np.convolve(np.pad(over, SEGMENTS_A_WINDOW - 1), np.ones(SEGMENTS_A_WINDOW), "valid")
        >= MIN_ACTIVE_SEGMENTS
    )
    in_busy_window = np.convolve(busy, np.ones(SEGMENTS_A_WINDOW), "valid") > 0
    return np.repeat(over & in_busy_window, SEGMENT)[: len(size)]


def active_blocks(size: Array, threshold: float, params: Inertial) -> list[slice]:
    return merge_freezes(merge(runs(active(size, threshold)), params.max_pause_s))


def union(pieces: list[slice], max_pause_s: float) -> list[slice]:
    return merge(sorted(pieces, key=lambda piece: piece.start), max_pause_s)


def merge(pieces: list[slice], max_pause_s: float) -> list[slice]:
    return _joined(pieces, lambda early, late: late.start - early.stop <= max_pause_s * RATE_HZ)


def merge_freezes(pieces: list[slice], whole: Sequence[slice] = ()) -> list[slice]:
    """Two pieces that are each a `whole` test stay apart."""

    def frozen(early: slice, late: slice) -> bool:
        fit = (
            late.start - early.stop <= MAX_FREEZE_S * RATE_HZ
            and late.stop - early.start <= MAX_TEST_S * RATE_HZ
        )
        return fit and not (early in whole and late in whole)

    return _joined(pieces, frozen)


def _joined(pieces: list[slice], belong: Callable[[slice, slice], bool]) -> list[slice]:
    blocks: list[slice] = []
    for piece in pieces:
        if blocks and belong(blocks[-1], piece):
            blocks[-1] = slice(blocks[-1].start, max(blocks[-1].stop, piece.stop))
        else:
            blocks.append(piece)
    return blocks


def quiet_level(size: Array, missing: Mask) -> float:
    """The size in the stillest twentieth of the trace."""
    known = size[~missing]
    parts = np.array_split(known, max(1, len(known) // (2 * SEGMENT)))
    return float(np.percentile([part.mean() for part in parts], 5))
