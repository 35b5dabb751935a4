"""Flags that say when a trial's measures should not be trusted."""

import numpy as np

from tapdata.kinematics.bouts import Bout
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.signal import Signal
from tapdata.kinematics.tracks import Array, Hands, Trace, palm_length
from tapdata.schema.params import Quality
from tapdata.schema.vocabulary import INDEX_MCP, INDEX_TIP, THUMB_TIP, WRIST

MAX_CUT_OFF_SHARE = 0.05
MAX_GLITCH_SHARE = 0.05
MIN_TAP_TO_JITTER = 7.0
# Below this, fast tapping can alias into a slow rate that looks well sampled.
MIN_FPS = 12.0
# A recording's first and last moments may go unmeasured without the hand being lost.
END_SLACK_S = 0.3

Span = tuple[float, float]


def signal_flags(
    recording: Hands | Trace, signal: Signal, taps: list[Tap], span: Span, fps: float, params: Quality
) -> dict[str, str]:
    """What can be seen in any signal. `fps` is the rate at which it was measured in the span."""
    flags = {}
    intervals = [tap.interval_s for tap in taps if tap.interval_s is not None]
    period_s = float(np.median(intervals)) if intervals else 1.0
    # One period beyond each end: a hand that vanishes right after a tap may have gone on tapping.
    if gaps := _gaps(recording, signal, span[0] - period_s, span[1] + period_s):
        spans = ", ".join(f"{low:.1f}-{high:.1f} s" for low, high in gaps)
        flags["hand_lost"] = f"The hand could not be followed at {spans}; taps there are not counted."
    if len(taps) < params.min_taps:
        flags["too_short"] = f"Only {len(taps)} taps; trends and variability need {params.min_taps}."
    if fps * period_s < params.min_frames_per_tap or fps < MIN_FPS:
        flags["low_frame_rate"] = (
            f"{fps:.0f} frames a second give {fps * period_s:.1f} frames a tap. "
            "Taps may be missed, and amplitudes and speeds read low."
        )
    glitches = _count_in(signal.glitches_s, span)
    frames = sum(_count_in(stretch.time_s, span) for stretch in signal.stretches)
    if glitches > MAX_GLITCH_SHARE * frames:
        flags["noisy_tracking"] = f"{glitches} of {frames} frames were dropped as tracking glitches."
    return flags


def hand_flags(hands: Hands, bout: Bout, span: Span, params: Quality) -> dict[str, str]:
    track = bout.track
    inside = (track.time_s >= span[0]) & (track.time_s <= span[1])
    points = track.points_px[inside]
    steps_s = np.diff(track.time_s[inside])[~track.resting[inside][1:]]
    fps = min(hands.fps, 1 / float(np.median(steps_s))) if len(steps_s) else hands.fps
    flags = signal_flags(hands, bout.signal, bout.taps, span, fps, params)
    if hands.n_damaged_frames:
        flags["damaged_video"] = (
            f"{hands.n_damaged_frames} frames are damaged, and may smear those after them."
        )
    if not len(points):
        return flags

    if hands.width_px and hands.height_px:
        used = points[:, [WRIST, THUMB_TIP, INDEX_MCP, INDEX_TIP]]
        share = ((used < 0) | (used > [hands.width_px, hands.height_px])).any(axis=(1, 2)).mean()
        if share > MAX_CUT_OFF_SHARE:
            flags["cut_off"] = (
                f"The wrist, thumb or index finger is outside the picture in {share:.0%} of frames."
            )
    if (palm_px := np.nanmedian(palm_length(points))) < params.min_palm_px:
        flags["too_small"] = (
            f"The palm is {palm_px:.0f} px long; {params.min_palm_px:g} px or more is needed."
        )
    smallest, jitter = min(tap.amplitude for tap in bout.taps), _jitter(points)
    if "noisy_tracking" not in flags and smallest < MIN_TAP_TO_JITTER * jitter:
        flags["noisy_tracking"] = (
            f"The landmarks jitter by {jitter:.2f} palm lengths, so a tap of {smallest:.2f} may be noise."
        )
    return flags


def _count_in(time_s: Array, span: Span) -> int:
    return int(np.count_nonzero((time_s >= span[0]) & (time_s <= span[1])))


def _jitter(points: Array) -> float:
    """The standard deviation of the tracker's noise, in palm lengths, from the palm, which is rigid."""
    palm = palm_length(points)
    palm = palm[palm > 0]
    if len(palm) < 3:
        return 0.0
    # A second difference has six times the variance; a normal's median absolute value is 0.6745 deviations.
    return float(np.median(np.abs(np.diff(palm, 2))) / (0.6745 * np.sqrt(6) * np.median(palm)))


def _gaps(recording: Hands | Trace, signal: Signal, start_s: float, end_s: float) -> list[Span]:
    stretches = signal.stretches
    lost_s = [recording.start_s, *(stretch.time_s[-1] for stretch in stretches)]
    found_s = [*(stretch.time_s[0] for stretch in stretches), recording.end_s]
    return [
        (lost, found)
        for index, (lost, found) in enumerate(zip(lost_s, found_s, strict=True))
        if lost < end_s and found > start_s and (0 < index < len(stretches) or found - lost > END_SLACK_S)
    ]
