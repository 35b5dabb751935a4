"""A sensor recording's trials: one for each block, with the flags that its samples earn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tapdata.inertial.accelerometer import Accelerometer, Block
from tapdata.inertial.gyroscope import angle, gyro_blocks
from tapdata.inertial.sensors import RATE_HZ, Axes, Sensors, Worn, runs
from tapdata.kinematics.bouts import ECHO_AMPLITUDE, MIN_TAPS
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.request import Request
from tapdata.kinematics.signal import Signal, Stretch
from tapdata.kinematics.traces import trace_trial
from tapdata.kinematics.tracks import Trace
from tapdata.kinematics.trials import NO_SIDE, Trial
from tapdata.schema.params import Params
from tapdata.schema.vocabulary import UNKNOWN_UNIT

# Shares of a block. Past the larger, its sizes are left null, or it gets no taps: they would read as disease.
CLIPPED, TOO_CLIPPED, TOO_MISSING = 0.002, 0.1, 0.2
MIN_IMPACT_RATE_HZ, MIN_TURN_DEG, MIN_SAMPLES = 45.0, 1.0, 25
NO_TAPS = "The sensor shows no tapping. It may be off or loose: this is not a measure of severity."


def sensor_trials(
    sensors: Sensors, requests: Sequence[Request], params: Params
) -> dict[Request, Trial | None]:
    """A request with no bounds is answered once for each block, numbered by `repeat`."""
    worn = {
        request: sensors.by_side.get(request.side) or (sensors.by_side.get(None) if request.stated else None)
        for request in requests
    }
    readers = {id(one): _Limb(one, sensors.start_s, params) for one in sensors.by_side.values()}
    found: dict[Request, Trial | None] = {}
    for request, own in worn.items():
        trials = []
        if own:
            limb = readers[id(own)]
            others = [other for other in readers.values() if other is not limb]
            trials = [
                trial
                for trial in limb.trials(request)
                if not (request.by_block and limb.echoes(trial, others))
            ]
            trials = trials or (limb.tapless(request) if request.stated else [])
        found[request] = None
        for number, trial in enumerate(trials):
            faults = {"sensor_fault": f"A sensor was left out: {sensors.faults}."} if sensors.faults else {}
            flags = faults | trial.flags | ({} if request.side else {"side_uncertain": NO_SIDE})
            found[replace(request, repeat=request.repeat + number)] = replace(trial, flags=flags)
    return found


class _Limb:
    def __init__(self, worn: Worn, start_s: float, params: Params) -> None:
        self.worn, self.start_s, self.params = worn, start_s, params
        self.acc = worn.acc and Accelerometer(worn.acc, start_s, params.inertial)
        self.axes = next(axes for axes in (worn.gyro, worn.acc) if axes)
        self.unit = "g" if not worn.gyro else "deg" if worn.gyro.has_unit else UNKNOWN_UNIT

    def trials(self, request: Request) -> list[Trial]:
        stated = self._part(*request.span)
        if stated.stop - stated.start < MIN_SAMPLES:
            return []
        if self.worn.gyro:
            parts = gyro_blocks(self.worn.gyro, self.params.inertial) if request.by_block else [stated]
            trials = [self._turning(part, request) for part in parts]
        else:
            assert self.acc
            blocks = self.acc.blocks() if request.by_block else [self.acc.block_in(stated)]
            trials = [self._hitting(block, request) for block in blocks if len(block.impacts)]
        least = MIN_TAPS if request.by_block else 1
        return [self._checked(trial, request) for trial in trials if trial and len(trial.taps) >= least]

    def tapless(self, request: Request) -> list[Trial]:
        part = self._part(*request.span)
        if np.count_nonzero(~self.axes.missing[part]) < MIN_SAMPLES:
            return []
        flags = {"no_taps": NO_TAPS} | self._sample_flags(part)
        return [Trial(request.side, *self._span(part), flags=flags, amplitude_unit=self.unit)]

    def echoes(self, trial: Trial, others: list["_Limb"]) -> bool:
        """Whether this is the other side's tapping, felt through the body or the table."""
        part = self._part(trial.start_s, trial.end_s)
        alike = (other for other in others if other.unit == self.unit)
        return any(self._swing(part) < ECHO_AMPLITUDE / 2 * other._swing(part) for other in alike)

    def _swing(self, part: slice) -> float:
        return float(np.linalg.norm(self.axes.values[part].std(axis=0)))

    def _part(self, start_s: float, end_s: float) -> slice:
        places = np.clip((np.array([start_s, end_s]) - self.start_s) * RATE_HZ, 0, len(self.axes.missing) - 1)
        return slice(int(np.round(places[0])), int(np.round(places[1])) + 1)

    def _times_s(self, part: slice) -> np.ndarray:
        return self.start_s + np.arange(part.start, part.stop) / RATE_HZ

    def _span(self, part: slice) -> tuple[float, float]:
        return self.start_s + part.start / RATE_HZ, self.start_s + (part.stop - 1) / RATE_HZ

    def _hitting(self, block: Block, request: Request) -> Trial:
        assert self.acc
        time_s, line, masked = self._times_s(block.part), self.acc.along(block), self.acc.masked(block)
        stretches = [
            Stretch(time_s[run], line[run], masked[run], time_s[run], line[run]) for run in runs(~masked)
        ]
        flags = {}
        if len(block.artefacts):
            at = ", ".join(f"{self.start_s + place / RATE_HZ:.1f}" for place in block.artefacts)
            flags["artefact"] = (
                f"A jolt far larger than the taps was masked at {at} s; a tap there is not counted."
            )
        if block.soft:
            flags["no_impacts"] = (
                "The finger swings but shows no impacts, so its taps are the swing's cycles, and less exact."
            )
        samples = time_s, np.where(masked[:, None], np.nan, self.acc.filtered[block.part])
        signal = Signal(stretches, np.empty(0), "acceleration")
        return Trial(
            request.side,
            *self._span(block.part),
            self.acc.taps(block),
            signal,
            flags,
            "g",
            acceleration=samples,
        )

    def _turning(self, part: slice, request: Request) -> Trial | None:
        time_s, turned = self._times_s(part), angle(self.worn, part)
        if self.unit == "deg" and np.ptp(turned) < MIN_TURN_DEG:
            return None
        trace = Trace(time_s, np.where(self.axes.missing[part], np.nan, turned), RATE_HZ, self.unit)
        # The block is one trial, whatever pauses it has.
        whole = replace(request, start_s=float(time_s[0]), end_s=float(time_s[-1]))
        trial = trace_trial(trace, whole, self.params)
        if trial is None or trial.signal is None:
            return None
        span = request.bounds(trial.taps[0].start_s, trial.taps[-1].end_s, float(time_s[-1]))
        flags = {name: trial.flags[name] for name in trial.flags.keys() & {"noisy_tracking"}}
        trial = replace(
            trial, start_s=span[0], end_s=span[1], signal=replace(trial.signal, name="angle"), flags=flags
        )
        return self._with_impacts(trial, part) if self.acc and request.task == "finger_tapping" else trial

    def _with_impacts(self, trial: Trial, part: slice) -> Trial:
        """The accelerometer's measures of the gyroscope's taps."""
        assert self.acc
        closings = [
            self._part(tap.peak_s, 2 * tap.end_s - (tap.end_s + tap.peak_s) / 2) for tap in trial.taps
        ]
        impacts = np.array(
            [min(part.stop - 1, one.start + int(self.acc.size[one].argmax())) for one in closings]
        )
        hit = self._hitting(Block(part, impacts, impacts[:0]), Request(trial.side))
        taps = [
            replace(own, **{name: getattr(other, name) for name in Tap.OF_IMPACTS})
            for own, other in zip(trial.taps, hit.taps, strict=True)
        ]
        return replace(
            trial, taps=taps, acceleration=hit.acceleration, flags={**self.acc.axes.doubts, **trial.flags}
        )

    def _checked(self, trial: Trial, request: Request) -> Trial:
        """A trace's faults must not pass for small, slow or few taps."""
        part, near = self._part(trial.start_s, trial.end_s), self._part(trial.start_s - 1, trial.end_s + 1)
        flags = trial.flags | self._sample_flags(near)
        if self.axes.missing[near].mean() > TOO_MISSING:
            flags["no_taps"] = (
                "Too many samples are missing to count taps. This is not a measure of severity."
            )
            return Trial(trial.side, trial.start_s, trial.end_s, flags=flags, amplitude_unit=self.unit)
        if len(trial.taps) < (least := self.params.quality.min_taps):
            flags["too_short"] = f"Only {len(trial.taps)} taps; trends and variability need {least}."
        intervals_s = [tap.interval_s for tap in trial.taps if tap.interval_s] or [1.0]
        needed_hz = self.params.quality.min_frames_per_tap / float(np.median(intervals_s))
        if (rate_hz := self.axes.rate_hz(part)) < max(needed_hz, 0 if self.worn.gyro else MIN_IMPACT_RATE_HZ):
            flags["low_frame_rate"] = (
                f"At {rate_hz:.0f} samples a second, taps may be missed and sizes read low."
            )
        used = [self.axes, self.worn.thumb_gyro, self.worn.acc if trial.acceleration else None]
        if (clipped := max(axes.clipped[part].mean() for axes in used if axes)) > CLIPPED:
            ruined = clipped > TOO_CLIPPED
            outcome = "so only the taps' times are given" if ruined else "so sizes read low"
            flags["saturated"] = f"The sensor is at its limit in {clipped:.1%} of the samples, {outcome}."
            if ruined:
                trial = replace(trial, taps=[tap.times_only() for tap in trial.taps], acceleration=None)
        return replace(trial, flags=flags)

    def _sample_flags(self, part: slice) -> dict[str, str]:
        flags = dict(self.axes.doubts)
        if (missing := self.axes.missing[part].mean()) > 0:
            flags["samples_missing"] = (
                f"{missing:.1%} of the samples are missing; taps there are not counted."
            )
        if _has_dead_axis(self.axes):
            flags["sensor_fault"] = (
                "One of the sensor's axes never changes, so movement along it is not seen."
            )
        return flags


def _has_dead_axis(axes: Axes) -> bool:
    spread = np.ptp(axes.values[:: 1 + len(axes.values) // 20_000], axis=0)
    return bool(spread.min() < 1e-9 * spread.max())
