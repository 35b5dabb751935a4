"""Flags that say when a trial's measures should not be trusted."""

from collections.abc import Callable

import numpy as np

from tapdata.kinematics.body import standing_height_px
from tapdata.kinematics.bouts import Bout
from tapdata.kinematics.camera_flags import (
    RATE_DROP,
    clock_flags,
    picture_flags,
    steps_in,
    view_flags,
    worst_step,
)
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.limbs import Limb
from tapdata.kinematics.measures import has_palm, needed_points
from tapdata.kinematics.recognition import is_side_on, why_no_task
from tapdata.kinematics.signal import Signal
from tapdata.kinematics.tracks import (
    Array,
    Scene,
    Span,
    Trace,
    hand_size_px,
    palm_length,
)
from tapdata.schema.flags import doubts, graded
from tapdata.schema.params import Params, Quality

MAX_CUT_OFF_SHARE = 0.05
MAX_GLITCH_SHARE = 0.05
MAX_SCALE_CHANGE = 0.1
MIN_TAP_TO_JITTER = 7.0
# A still leg's wobble is smooth, so jitter does not show it. It can reach this many times `min_amplitude`.
MAX_LEG_WOBBLE = 2.0
MIN_HEIGHT_PX = 300  # The pose network sees a body at about 250 px.
# Below this, fast tapping can alias into a slow rate that looks well sampled.
MIN_FPS = 12.0
# A recording's first and last moments may go unmeasured without the hand being lost.
END_SLACK_S = 0.3
# Fast tapping is never well sampled by an ordinary camera. That is a note, down to this share of the frames.
CAMERA_FPS, FEWEST_FRAMES = 23.5, 2 / 3
MAX_FAINT_SHARE, NEAR_EDGE_PALMS = 0.25, 0.2


def signal_flags(
    recording: Scene | Trace,
    signal: Signal,
    taps: list[Tap],
    span: Span,
    fps: float,
    params: Quality,
    limb: str,
) -> dict[str, str]:
    """What can be seen in any signal. `fps` is the rate at which it was measured in the span."""
    intervals = [tap.interval_s for tap in taps if tap.interval_s is not None]
    period_s = float(np.median(intervals)) if intervals else 1.0
    # One period beyond each end: a hand that vanishes right after a tap may have gone on tapping.
    near = span[0] - period_s, span[1] + period_s
    flags = gap_flags(recording, signal, near, limb, lambda gap: _hides_a_tap(gap, taps))
    flags |= too_short(taps, params.min_taps)
    if fps * period_s < params.min_frames_per_tap or fps < MIN_FPS:
        flags["low_frame_rate"] = graded(
            f"{fps:.0f} frames a second give {fps * period_s:.1f} frames a tap. "
            "Taps may be missed, and amplitudes and speeds read low.",
            fps < CAMERA_FPS or fps * period_s < FEWEST_FRAMES * params.min_frames_per_tap,
        )
    glitches = _count_in(signal.glitches_s, span)
    frames = sum(_count_in(stretch.time_s, span) for stretch in signal.stretches)
    if glitches > MAX_GLITCH_SHARE * frames:
        detail = f"{glitches} of {frames} frames were dropped as tracking glitches."
        flags["noisy_tracking"] = graded(detail, glitches > 2 * MAX_GLITCH_SHARE * frames)
    return flags


def gap_flags(
    recording: Scene | Trace, signal: Signal, span: Span, limb: str, matters: Callable[[Span], bool] = bool
) -> dict[str, str]:
    """A gap is the camera's where the picture froze, and else the tracker's."""
    gaps, flags = _gaps(recording, signal, *span), {}
    frozen = [gap for gap in gaps if any(_overlap(gap, one) for one in recording.frozen)]
    if frozen:
        flags["frozen"] = f"The recording stands still at {_in_words(frozen)}; taps there are not counted."
    if lost := [gap for gap in gaps if gap not in frozen]:
        detail = f"The {limb} could not be followed at {_in_words(lost)}; taps there are not counted."
        flags["hand_lost"] = graded(detail, any(map(matters, lost)))
    return flags


def _overlap(one: Span, other: Span) -> bool:
    return min(one[1], other[1]) - max(one[0], other[0]) > (one[1] - one[0]) / 4


def _in_words(spans: list[Span]) -> str:
    return ", ".join(f"{low:.1f}-{high:.1f} s" for low, high in spans)


def _hides_a_tap(gap: Span, taps: list[Tap]) -> bool:
    """Whether it leaves room for one between two taps. A limb is often lost as it is raised or put down."""
    before = [tap.end_s for tap in taps if tap.peak_s <= gap[0]]
    after = [tap.start_s for tap in taps if tap.peak_s >= gap[1]]
    lengths_s = [tap.end_s - tap.start_s for tap in taps]
    return bool(before and after and after[0] - before[-1] > np.median(lengths_s))


def are_mostly_under(taps: list[Tap], size: float) -> bool:
    """A few faint taps among clear ones are the end of a decrement more often than noise."""
    return np.mean([tap.amplitude < size for tap in taps]).item() > MAX_FAINT_SHARE


def too_short(taps: list[Tap], min_taps: int) -> dict[str, str]:
    detail = f"Only {len(taps)} taps; trends and variability need {min_taps}."
    return {"too_short": detail} if len(taps) < min_taps else {}


def limb_flags(scene: Scene, bout: Bout, span: Span, params: Params) -> dict[str, str]:
    limb, track, task = bout.limb, bout.track, bout.limb.task
    inside = (track.time_s >= span[0]) & (track.time_s <= span[1])
    points = track.points_px[inside]
    steps_s = steps_in(track, track.time_s, span)
    fps = min(scene.fps, 1 / float(np.median(steps_s))) if len(steps_s) else scene.fps
    flags = signal_flags(scene, limb.signal, bout.taps, span, fps, params.quality, task.limb)
    if len(steps_s) and (slowest := 1 / worst_step(steps_s, np.median)) < min(
        CAMERA_FPS, RATE_DROP / float(np.percentile(steps_s, 25))
    ):
        flags["low_frame_rate"] = f"For part of the trial there are only {slowest:.0f} frames a second."
    if scene.n_damaged_frames:
        flags["damaged_video"] = (
            f"{scene.n_damaged_frames} frames are damaged, and may smear those after them."
        )
    if not len(points):
        return flags

    if scene.width_px and scene.height_px and not track.in_mm:
        used = points[:, needed_points(task, track)]
        outside_px = np.nan_to_num(np.maximum(-used, used - [scene.width_px, scene.height_px])).max(
            axis=(1, 2)
        )
        if (share := (outside_px > 0).mean()) > MAX_CUT_OFF_SHARE:
            # The networks place a fingertip that is just outside by the rest of its finger.
            far = outside_px > NEAR_EDGE_PALMS * limb.size_px * task.of_hand
            flags["cut_off"] = graded(
                f"A measured point of the {task.limb} is outside the picture in {share:.0%} of frames.",
                far.mean() > MAX_CUT_OFF_SHARE,
            )
    smallest, tapping = min(tap.amplitude for tap in bout.taps), bool(task.closed_below)
    pictured = not track.in_mm and (not task.of_hand or has_palm(track))  # so that its size in pixels tells
    if pictured and task.of_hand:
        palm_px = np.nanmedian(palm_length(points)) if tapping else hand_size_px(points)
        if palm_px < params.quality.min_palm_px:
            flags["too_small"] = (
                f"The palm is {palm_px:.0f} px long; {params.quality.min_palm_px:g} px or more is needed."
            )
    elif pictured and limb.size_px < MIN_HEIGHT_PX:
        flags["too_small"] = (
            f"The person would stand {limb.size_px:.0f} px tall; {MIN_HEIGHT_PX} px or more is needed."
        )
    # Only in finger tapping does the palm hold still, so that its length shows the tracker's noise.
    jitter = (
        _jitter(points)
        if tapping and pictured
        else signal_noise(limb.signal, span, fps, params.taps.lowpass_hz)
    )
    wobble = 0 if task.of_hand else MAX_LEG_WOBBLE * params.taps.min_amplitude
    if "noisy_tracking" not in doubts(flags) and smallest < (
        faint := max(MIN_TAP_TO_JITTER * jitter, wobble)
    ):
        flags["noisy_tracking"] = graded(
            "The smallest cycle may be the tracker's wobble of a still leg."
            if faint == wobble
            else f"The landmarks jitter by {jitter / smallest:.0%} of the smallest tap, which may be noise.",
            are_mostly_under(bout.taps, faint),
        )
    flags |= clock_flags(scene, bout.taps, span, track, limb.place if task.of_hand else None)
    if pictured and task.of_hand:
        flags |= picture_flags(scene, limb, span) | (view_flags(points) if task.unit != "deg" else {})
    if pictured and task.height_power and (change := _change_of_scale(limb, bout)) > MAX_SCALE_CHANGE:
        flags["scale_changed"] = (
            f"The person's size in the picture changes by {change:.0%}, and amplitudes with it."
        )
    if bout.other_task:
        flags["task_mismatch"] = f"The movement looks like {bout.other_task}, not {task.name}."
    elif reason := why_no_task(limb, bout.taps):
        flags["no_task"] = f"This does not look like {task.name}: {reason}."
    if not bout.other_task and pictured and task.unit == "deg" and is_side_on(limb, bout.taps):
        flags["side_on"] = (
            "The forearm does not point at the camera, so angles may be a third off either way."
        )
    return flags


def _change_of_scale(limb: Limb, bout: Bout) -> float:
    """From the first third of the bout to the last, as when the camera zooms."""
    size_px = hand_size_px if limb.task.of_hand else standing_height_px
    edges = np.searchsorted(limb.track.time_s, np.linspace(*bout.span, 4))
    early, late = (size_px(limb.track.points_px[first:stop]) for first, stop in (edges[:2], edges[2:]))
    return max(early / late, late / early) - 1 if early and late else 0.0


def signal_noise(signal: Signal, span: Span, fps: float, cutoff_hz: float) -> float:
    """The standard deviation of white noise that would leave this much above the cut-off."""
    residual = np.concatenate(
        [
            (part.unsmoothed - part.at(part.time_s))[(part.time_s >= span[0]) & (part.time_s <= span[1])]
            for part in signal.stretches
        ]
    )
    if not len(residual):
        return 0.0
    return float(np.median(np.abs(residual)) / 0.6745 / np.sqrt(max(0.1, 1 - 2 * cutoff_hz / fps)))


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


def _gaps(recording: Scene | Trace, signal: Signal, start_s: float, end_s: float) -> list[Span]:
    stretches = signal.stretches
    lost_s = [recording.start_s, *(stretch.time_s[-1] for stretch in stretches)]
    found_s = [*(stretch.time_s[0] for stretch in stretches), recording.end_s]
    return [
        (lost, found)
        for index, (lost, found) in enumerate(zip(lost_s, found_s, strict=True))
        if lost < end_s and found > start_s and (0 < index < len(stretches) or found - lost > END_SLACK_S)
    ]
