"""A finger accelerometer's blocks and taps, and each tap's measures (Habets et al. 2023, section 2.4)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tapdata.inertial import swing
from tapdata.inertial.acceleration import entropy, jerkiness, normed_rms
from tapdata.inertial.blocks import MAX_TEST_S, active_blocks, merge, merge_freezes, quiet_level
from tapdata.inertial.impacts import ARTEFACT_S, CLEAR, Jolts, Places, sort_jolts
from tapdata.inertial.scale import G
from tapdata.inertial.sensors import RATE_HZ, Axes, Mask, band
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.tracks import Array
from tapdata.schema.params import Inertial

MIN_IMPACTS, WHOLE_TEST, STRAY_S, STRAY_INTERVALS, KNOCK_FACTOR = 3, 9, 1.5, 4.0, 3.0
# Movement with no impacts is a block if it lasts as a test does. Beside real blocks, it must be slower than
# tremor too.
SOFT_BLOCK_S, TREMOR_HZ, MIN_SOFT_G, SOFT_FACTOR = (4.0, 30.0), 3.7, 0.015, 3.0
BRAKED_S, DRIVEN_S = (-0.036, 0.008), (-0.12, -0.06)  # from an impact
IMPACT_S, RING_S, RAISE_SHARE = 0.25, 0.03, 0.65


@dataclass(frozen=True)
class Block:
    part: slice
    impacts: Places
    artefacts: Places
    inferred: tuple[int, ...] = ()  # those of the impacts that do not show, and are placed by the swing
    soft: bool = False  # Its taps are cycles of the swing, as it has no impacts.


@dataclass(frozen=True)
class Accelerometer:
    axes: Axes
    start_s: float
    params: Inertial

    @cached_property
    def filtered(self) -> Array:
        low_hz, high_hz = self.params.band_hz
        return band(band(self.axes.values, low_hz, None), None, high_hz)

    @cached_property
    def size(self) -> Array:
        """The signal vector magnitude."""
        return np.linalg.norm(self.filtered, axis=1)

    @cached_property
    def _jolts(self) -> Jolts:
        return Jolts.of(self.axes, self.params)

    @cached_property
    def _swing(self) -> Array:
        return band(self.axes.values, None, swing.SWING_HZ)

    @cached_property
    def _moving(self) -> list[slice]:
        threshold = max(MIN_SOFT_G, SOFT_FACTOR * quiet_level(self.size, self.axes.missing))
        return active_blocks(self.size * ~self.axes.missing, threshold, self.params)

    def blocks(self) -> list[Block]:
        clear = self._jolts.places[self._jolts.clarity >= CLEAR].tolist()
        pieces = merge([slice(place, place + 1) for place in clear], self.params.max_pause_s)
        found = [block for piece in pieces if len((block := self._trimmed(piece)).impacts) >= MIN_IMPACTS - 1]
        whole = [block.part for block in found if len(block.impacts) >= WHOLE_TEST]
        joined = merge_freezes([block.part for block in found], whole)
        hard = [block for part in joined if len((block := self._trimmed(part)).impacts) >= MIN_IMPACTS]
        for place, block in enumerate(hard):
            first = hard[place - 1].part.stop if place else 0
            hard[place] = self._filled(
                block, first, hard[place + 1].part.start if hard[place + 1 :] else len(self.size)
            )
        soft = list(filter(None, (self._soft(part, hard) for part in self._moving)))
        hard = [one for one in hard if not any(_overlap(one.part, other.part) for other in soft)]
        return sorted([*hard, *soft], key=lambda block: block.part.start)

    def block_in(self, part: slice) -> Block:
        """All that is between stated bounds."""
        block = Block(part, *sort_jolts(self._jolts.within(part.start, part.stop), self.params))
        block = replace(self._filled(block, part.start, part.stop), part=part)
        moving = [
            slice(max(part.start, one.start), min(part.stop, one.stop))
            for one in self._moving
            if _overlap(one, part)
        ]
        hard = [block] if len(block.impacts) >= MIN_IMPACTS else []
        soft = moving and self._soft(slice(moving[0].start, moving[-1].stop), hard)
        return replace(soft, part=part) if soft else block

    def along(self, block: Block) -> Array:
        """The block's main axis, turned so that impacts are positive. That is the way the finger opens."""
        calm = ~self.masked(block)
        values = self.filtered[block.part]
        line = values @ np.linalg.eigh(values[calm].T @ values[calm])[1][:, -1]
        # An impact rings both ways, but the finger is braked as it lands, and driven down before that.
        braked, driven = (
            line[
                (
                    block.impacts[:, None]
                    - block.part.start
                    + np.arange(*np.multiply(span_s, RATE_HZ)).astype(int)
                ).clip(0, len(line) - 1)
            ].mean()
            for span_s in (BRAKED_S, DRIVEN_S)
        )
        return np.asarray(line if braked >= driven else -line)

    def masked(self, block: Block) -> Mask:
        unknown, reach = self.axes.missing[block.part].copy(), round(ARTEFACT_S * RATE_HZ)
        for place in (block.artefacts - block.part.start).tolist():
            unknown[max(0, place - reach) : max(0, place + reach)] = True
        return unknown

    def taps(self, block: Block, at: Places | None = None) -> list[Tap]:
        """A tap ends at an impact, and starts at the one before. The first is as long as is usual.

        `at` stands for the block's impacts, where a person has changed them.
        """
        impacts = (block.impacts if at is None else at) - block.part.start
        masked, line = self.masked(block), self.along(block)
        usual = int(np.median(np.diff(impacts))) if len(impacts) > 1 else int(RATE_HZ / 2)
        taps = []
        for place, impact in enumerate(impacts.tolist()):
            follows = place > 0 and not masked[impacts[place - 1] : impact].any()
            start = int(impacts[place - 1]) if follows else max(0, impact - usual, *impacts[:place][-1:])
            start_s, impact_s = (self.start_s + (block.part.start + n) / RATE_HZ for n in (start, impact))
            broken = bool(masked[start:impact].any())
            measures = (
                {}
                if broken
                else self.measures(block.part.start + start, block.part.start + impact, line[start:impact])
            )
            interval_s = (impact - start) / RATE_HZ if follows else None
            taps.append(
                Tap(
                    start_s,
                    impact_s,
                    impact_s,
                    bridged=broken or block.part.start + impact in block.inferred,
                    interval_s=interval_s,
                    **measures,
                )
            )
        return taps

    def measures(self, start: int, impact: int, line: Array) -> dict[str, Any]:
        """Of one tap, whose main axis is `line`."""
        ring, reach = round(RING_S * RATE_HZ), round(IMPACT_S * RATE_HZ / 2)
        if len(swinging := line[ring:-ring]) < 4:
            return {}
        # The filter spreads each impact over its tap as an offset, and the finger ends where it began.
        speed = np.cumsum(swinging - swinging.mean()) * G / RATE_HZ
        speed = (speed - speed.mean())[: round(RAISE_SHARE * len(speed))]
        return {
            "normed_rms_g_per_s": normed_rms(self.size[start:impact]),
            "impact_rms_g": float(np.sqrt(np.mean(self.size[max(0, impact - reach) : impact + reach] ** 2))),
            "raise_velocity_m_per_s": max(0.0, float(speed.max())),
            "jerkiness_per_s": jerkiness(self.filtered[start:impact]),
            "entropy_nats": entropy(self.size[start:impact]),
        }

    def _trimmed(self, piece: slice) -> Block:
        """Without a lone knock at either end."""
        margin = int(RATE_HZ)
        impacts, artefacts = sort_jolts(
            self._jolts.within(piece.start - margin, piece.stop + margin), self.params
        )
        if len(impacts) < 2:
            return Block(piece, impacts, artefacts)
        steps = np.diff(impacts)
        usual = float(np.median(steps))
        far = steps > max(STRAY_S * RATE_HZ, STRAY_INTERVALS * usual)
        impacts = impacts[int(far[0]) : len(impacts) - int(far[-1])]
        part = self._around(impacts) if len(impacts) > 1 else piece
        return Block(
            part,
            impacts,
            artefacts[(artefacts > part.start - margin / 2) & (artefacts < part.stop + margin / 2)],
        )

    def may_be_knocks(self, block: Block) -> bool:
        """Whether the sensor is about as still between a few impacts as it is at rest."""
        if block.soft or not 1 < len(block.impacts) < WHOLE_TEST:
            return False
        return swing.between(self._swing, block.impacts) < KNOCK_FACTOR * self._quiet_swing

    @cached_property
    def _quiet_swing(self) -> float:
        return quiet_level(np.linalg.norm(band(self._swing, 1, None), axis=1), self.axes.missing)

    def _filled(self, block: Block, first: int, stop: int) -> Block:
        inferred = swing.missed(self._swing, block.impacts, first, stop)
        if not len(inferred := inferred[~self.axes.missing[inferred]]):
            return block
        impacts = np.sort(np.concatenate([block.impacts, inferred]))
        around = self._around(impacts)
        return Block(
            slice(max(first, around.start), min(stop, around.stop)),
            impacts,
            block.artefacts,
            tuple(inferred.tolist()),
        )

    def _around(self, impacts: Places) -> slice:
        """From the first tap's start to just after the last impact."""
        start, stop = (
            impacts[0] - int(np.median(np.diff(impacts))),
            impacts[-1] + round(IMPACT_S * RATE_HZ / 2),
        )
        return slice(max(0, start), min(len(self.size), stop))

    def _soft(self, part: slice, hard: list[Block]) -> Block | None:
        """Movement whose cycles are far more than the impacts found in it."""
        length_s = (part.stop - part.start) / RATE_HZ
        inside = [block for block in hard if _overlap(block.part, part)]
        if not SOFT_BLOCK_S[0] <= length_s <= SOFT_BLOCK_S[1]:
            return None
        closings = swing.closings(self.axes.values[part])
        if len(closings) <= max(MIN_IMPACTS, 2 * sum(len(block.impacts) for block in inside)):
            return None
        like_tremor = np.median(np.diff(closings)) < RATE_HZ / TREMOR_HZ
        if like_tremor and (length_s > MAX_TEST_S or any(len(block.impacts) >= WHOLE_TEST for block in hard)):
            return None
        return Block(part, part.start + closings, closings[:0], soft=True)


def _overlap(one: slice, other: slice) -> bool:
    return bool(one.start < other.stop and other.start < one.stop)
