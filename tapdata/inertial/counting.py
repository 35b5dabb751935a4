"""An accelerometer's blocks, with one tap for each cycle.

There are three witnesses: impacts that are alike (`impacts`), the cycles of the swing (`cycles`), and the
rhythm of the jolts (`rhythm`). They are asked in that order, and a block that none is sure of is in doubt.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tapdata.inertial import swing
from tapdata.inertial.blocks import active_blocks, merge, merge_freezes, quiet_level, union
from tapdata.inertial.cycles import CLEAR_LIKENESS, MIN_CYCLE_G, cycles, smoothed
from tapdata.inertial.impacts import (
    CLEAR,
    Jolts,
    Places,
    closings_among,
    noise_floor,
    point_by_turns,
    sharp_part,
    sort_jolts,
)
from tapdata.inertial.rhythm import HALF_OR_DOUBLE, NO_RHYTHM, beats
from tapdata.inertial.sensors import RATE_HZ, Axes, band
from tapdata.inertial.tremor import LARGE_FROM_HZ, SMALL_FROM_HZ, tremor_flag, tremor_hz
from tapdata.kinematics.tracks import Array
from tapdata.schema.params import Inertial
from tapdata.schema.tasks import Task

MIN_IMPACTS, WHOLE_TEST, STRAY_S, STRAY_INTERVALS, KNOCK_FACTOR = 3, 9, 1.5, 4.0, 3.0
MIN_SOFT_G, MIN_G_PER_S, SOFT_FACTOR, MIN_SOFT_S = 0.015, 0.045, 3.0, 4.0
SLOW_HZ, THINNING = 3.0, 5  # Movement under this rate is no tremor, and needs only every fifth sample.
MAX_RHYTHM_S = 120.0  # Nobody keeps one rhythm for longer.
BEYOND = 0.15  # The rhythm is followed by this share of a block past its clear jolts.
AT_END = 0.25  # of a cycle
LARGE_G = 0.8  # from one end of a cycle to the other
COVERED, LEG_COVERED = 0.7, 0.95  # shares of a span of movement that its impacts account for
SAME_COUNT, FAR_MORE = 1.2, 1.5
SLIP = 3  # Two witnesses may differ by so many taps, as a halt can add one to either.
TWO_COUNTS = "The jolts and the swing give different counts."
MORE_MOVEMENT = "The limb moves for far longer than these impacts last, so taps may be missing."
IMPACT_S = 0.25


@dataclass(frozen=True)
class Block:
    part: slice
    impacts: Places
    artefacts: Places
    inferred: tuple[int, ...] = ()  # those of the impacts that do not show, and are placed by swing or rhythm
    swing: Array | None = None  # over its part, if its taps are cycles of this and no impacts
    likeness: float = 0.0  # of those cycles
    doubts: Mapping[str, str] = field(default_factory=dict)

    @property
    def soft(self) -> bool:
        return self.swing is not None


@dataclass(frozen=True)
class Counting:
    axes: Axes
    size: Array  # the band-passed magnitude
    params: Inertial

    @cached_property
    def _sharp(self) -> Array:
        return sharp_part(self.axes)

    @cached_property
    def _jolts(self) -> Jolts:
        return Jolts.of(self.axes, self._sharp, self._swing, self.params)

    @cached_property
    def _swing(self) -> Array:
        return band(self.axes.values, None, swing.SWING_HZ)

    @cached_property
    def _moving(self) -> list[slice]:
        """Where the trace is busier than at rest, or swings slowly. It may have no rest at all."""
        threshold = max(MIN_SOFT_G, SOFT_FACTOR * quiet_level(self.size, self.axes.missing))
        smooth = smoothed(self._swing[::THINNING], rate_hz=RATE_HZ / THINNING)
        speed = np.gradient(band(smooth, None, SLOW_HZ * THINNING), THINNING / RATE_HZ, axis=0)
        slow = np.repeat(np.linalg.norm(speed, axis=1) > MIN_G_PER_S, THINNING)[: len(self.size)]
        moves = ((self.size > threshold) | slow) & ~self.axes.missing
        return active_blocks(moves, 0, self.params)

    def blocks(self, task: Task) -> list[Block]:
        hard = self._hard_blocks() if task.has_impacts else []
        starts = [block.part.start for block in hard]
        found = []
        for part in union([*self._moving, *(block.part for block in hard)], 0):
            found += self._counted(part, hard[slice(*np.searchsorted(starts, [part.start, part.stop]))], task)
        return [piece for block in found for piece in (self._apart(block) if block.soft else [block])]

    def _apart(self, block: Block) -> list[Block]:
        """Cycles are one block up to a rest, though the limb may not be still in it."""
        assert block.swing is not None
        pause_s = self.params.max_pause_s + float(np.median(np.diff(block.impacts))) / RATE_HZ
        pieces = []
        for span in merge_freezes(merge([slice(end, end + 1) for end in block.impacts.tolist()], pause_s)):
            ends = block.impacts[(block.impacts >= span.start) & (block.impacts < span.stop)]
            if len(ends) >= MIN_IMPACTS:
                own = self._around(ends, block.part)
                line = block.swing[own.start - block.part.start : own.stop - block.part.start]
                pieces.append(replace(block, part=own, impacts=ends, swing=line))
        return pieces

    def block_in(self, part: slice, task: Task) -> Block:
        """All that is between stated bounds."""
        block = Block(part, *sort_jolts(self._jolts.within(part.start, part.stop), self.params))
        if not task.has_impacts:
            block = Block(part, block.impacts[:0], block.impacts[:0])
        hard = []
        if len(block.impacts) >= MIN_IMPACTS:
            hard = [self._filled(self._closings(block), part.start, part.stop)]
        spans = [one for one in [*self._moving, *(one.part for one in hard)] if _overlap(one, part)] or [part]
        moving = slice(
            max(part.start, min(one.start for one in spans)), min(part.stop, max(one.stop for one in spans))
        )
        block = next(iter(self._counted(moving, hard, task)), block)
        if block.swing is not None:
            beyond = block.part.start - part.start, part.stop - block.part.stop
            block = replace(block, swing=np.pad(block.swing, beyond, mode="edge"))
        return replace(block, part=part)

    def _hard_blocks(self) -> list[Block]:
        clear = self._jolts.places[self._jolts.clarity >= CLEAR].tolist()
        pieces = merge([slice(place, place + 1) for place in clear], self.params.max_pause_s)
        found = [block for piece in pieces if len((block := self._trimmed(piece)).impacts) >= MIN_IMPACTS - 1]
        whole = [block.part for block in found if len(block.impacts) >= WHOLE_TEST]
        joined = merge_freezes([block.part for block in found], whole)
        hard = [block for part in joined if len((block := self._trimmed(part)).impacts) >= MIN_IMPACTS]
        for place, block in enumerate(hard):
            first = hard[place - 1].part.stop if place else 0
            stop = hard[place + 1].part.start if hard[place + 1 :] else len(self.size)
            hard[place] = self._filled(self._closings(block), first, stop)
        return hard

    def _closings(self, block: Block) -> Block:
        """Without its openings, or in doubt if their direction does not tell them."""
        closings = closings_among(block.impacts, self._sharp, self.axes.values)
        if closings is None:
            return replace(block, doubts=_count_doubt(NO_RHYTHM))
        if len(closings) == len(block.impacts):
            return block
        return replace(block, part=self._around(closings), impacts=closings)

    def _counted(self, part: slice, hard: list[Block], task: Task) -> list[Block]:
        """The blocks of one span of movement, from the surest of its impacts, its swing and its rhythm."""
        if not task.has_impacts:
            return [soft] if (soft := self._by_swing(part, task)) else []
        jolts = sum(len(block.impacts) for block in hard)
        hard = [self._settled(block, block.part if hard[1:] else part, task) for block in hard]
        sure = [block for block in hard if not block.doubts and not block.soft]
        most = max((len(block.impacts) for block in sure), default=0)
        covered = sum(_length(block.part) for block in sure) / _length(part)
        whole_hand = task.of_hand and (covered >= COVERED or len(sure) > 1)
        if most >= WHOLE_TEST and (whole_hand or covered >= LEG_COVERED):
            return hard
        # Most of the taps may hardly jolt, or lie too far apart to be one block.
        soft = (
            self._by_swing(part, task) if not task.of_hand or _length(part) >= MIN_SOFT_S * RATE_HZ else None
        )
        more = max(2 * most, jolts) if task.of_hand else sum(len(one.impacts) + SLIP for one in sure)
        # A swing at a tremor's rate may be tremor between sure impacts, so it can only put them in doubt.
        may_be_tremor = sure and soft and _rate_hz(soft.impacts) >= SMALL_FROM_HZ
        if soft and not soft.doubts and not may_be_tremor and len(soft.impacts) > max(MIN_IMPACTS, more):
            return [soft]
        counted = sum(len(block.impacts) for block in sure)
        # A leg's swing is all lifts, but a finger's may be the arm's.
        telling = soft and (
            most < WHOLE_TEST and not soft.doubts if task.of_hand else "tremor" not in soft.doubts
        )
        if sure and soft and telling and len(soft.impacts) > FAR_MORE * counted + 1:
            hard = _doubted(hard, TWO_COUNTS)
        if most >= WHOLE_TEST:
            return hard
        whole = self._by_rhythm(part, task)
        if whole and not whole.doubts and len(whole.impacts) > most + 1:
            return [self._unless_tremor(whole)]
        if soft and not sure and (not task.of_hand or "tremor" in soft.doubts):
            return [soft]
        if whole and not sure and len(hard) > 1:
            return [self._unless_tremor(whole)]
        if covered < 1 - COVERED and _length(part) >= MIN_SOFT_S * RATE_HZ:
            return _doubted(hard, MORE_MOVEMENT)
        return hard

    def _settled(self, block: Block, within: slice, task: Task) -> Block:
        """Unlike jolts are taps if the swing has as many cycles. Else the swing or the rhythm picks them."""
        if task.of_hand and not block.doubts:
            return self._unless_tremor(block)
        soft = self._by_swing(block.part, task)
        if soft and not soft.doubts:
            if _pair_off(block.impacts, soft.impacts):
                return self._unless_tremor(replace(block, doubts={}))
            if not task.of_hand:
                return soft if block.doubts or abs(len(soft.impacts) - len(block.impacts)) > SLIP else block
        if not block.doubts:
            return self._unless_tremor(block)
        reach = round(BEYOND * _length(block.part))
        wider = slice(max(within.start, block.part.start - reach), min(within.stop, block.part.stop + reach))
        rhythmic = self._by_rhythm(wider, task)
        if soft and not soft.doubts:
            sure = rhythmic and not rhythmic.doubts
            if rhythmic and sure and abs(len(rhythmic.impacts) - len(soft.impacts)) > SLIP:
                rhythmic = replace(rhythmic, doubts=_count_doubt(TWO_COUNTS))
            elif not sure or soft.likeness >= CLEAR_LIKENESS:
                rhythmic = self._landings(soft, block) or rhythmic
        return self._unless_tremor(rhythmic or block)

    def _landings(self, soft: Block, hard: Block) -> Block | None:
        """The first clear jolt as each cycle ends, if nearly each has one. A later one is setting off."""
        if len(hard.impacts) > 2 * SAME_COUNT * len(soft.impacts):
            return None
        every = self._jolts.within(hard.part.start, hard.part.stop)
        jolts = every.places[every.clarity >= CLEAR]
        cycle = _cycle_of(jolts, soft.impacts)
        near = np.abs(jolts - soft.impacts[cycle]) < AT_END * np.median(np.diff(soft.impacts))
        landed, first = np.unique(cycle[near], return_index=True)
        if not _about(len(landed), len(soft.impacts)):
            return None
        inferred = np.delete(soft.impacts, landed)
        impacts = np.sort(np.concatenate([inferred, jolts[near][first]]))
        return Block(self._around(impacts, hard.part), impacts, hard.artefacts, tuple(inferred.tolist()))

    def _by_rhythm(self, part: slice, task: Task) -> Block | None:
        if _length(part) > MAX_RHYTHM_S * RATE_HZ:
            return None
        sharp = np.where(self.axes.missing[part], 0, self._sharp[part])
        floor = max(noise_floor(self.axes), float(np.percentile(self._sharp[part], 25)))
        if not (found := beats(sharp, self._swing[part], floor, self.params)):
            return None
        # Only fingertips meet much harder than they part.
        impacts = part.start + found.places
        twofold = not task.closed_below or point_by_turns(impacts, self.axes.values)
        doubt = found.doubt or (HALF_OR_DOUBLE if twofold else None)
        return Block(
            self._around(impacts, part),
            impacts,
            impacts[:0],
            tuple((part.start + found.weak).tolist()),
            doubts=_count_doubt(doubt),
        )

    def _by_swing(self, part: slice, task: Task) -> Block | None:
        if _length(part) < RATE_HZ or not (found := cycles(self._swing[part], self._sharp[part], task)):
            return None
        ends = part.start + found.ends
        if len(ends := ends[~self.axes.missing[ends]]) < MIN_IMPACTS:
            return None
        own = self._around(ends, part)
        line = found.line[own.start - part.start : own.stop - part.start]
        large = bool(np.ptp(np.percentile(line, [5, 95])) > LARGE_G)
        hz = tremor_hz(self.axes.values[own], large and not task.has_impacts, contact_counts=large)
        rate_hz = _rate_hz(ends)
        if hz is None and rate_hz >= LARGE_FROM_HZ:
            hz = rate_hz
        return Block(
            own,
            ends,
            ends[:0],
            swing=line,
            likeness=found.likeness,
            doubts=_count_doubt(found.doubt) | tremor_flag(hz),
        )

    def _unless_tremor(self, block: Block) -> Block:
        """Tremor may rattle the sensor. Impacts that are alike, and out of step with it, are taps still."""
        if not block.doubts and _rate_hz(block.impacts) < SMALL_FROM_HZ:
            return block
        hz = tremor_hz(self.axes.values[block.part], large=not block.doubts)
        return replace(block, doubts={**block.doubts, **tremor_flag(hz)})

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
        # Tremor at rest is no measure of stillness for a finger that tilts slowly.
        tilt = swing.between(smoothed(self._swing[block.part]), block.impacts - block.part.start)
        return (
            tilt < MIN_CYCLE_G
            and swing.between(self._swing, block.impacts) < KNOCK_FACTOR * self._quiet_swing
        )

    @cached_property
    def _quiet_swing(self) -> float:
        return quiet_level(np.linalg.norm(band(self._swing, 1, None), axis=1), self.axes.missing)

    def _filled(self, block: Block, first: int, stop: int) -> Block:
        if block.doubts:
            return block
        inferred = swing.missed(self._swing, block.impacts, first, stop)
        if not len(inferred := inferred[~self.axes.missing[inferred]]):
            return block
        impacts = np.sort(np.concatenate([block.impacts, inferred]))
        return Block(
            self._around(impacts, slice(first, stop)),
            impacts,
            block.artefacts,
            tuple(inferred.tolist()),
        )

    def _around(self, impacts: Places, within: slice | None = None) -> slice:
        """From the first tap's start to just after the last impact."""
        start, stop = (
            impacts[0] - int(np.median(np.diff(impacts))),
            impacts[-1] + round(IMPACT_S * RATE_HZ / 2),
        )
        within = within or slice(0, len(self.size))
        return slice(max(within.start, int(start)), min(within.stop, int(stop)))


def _count_doubt(reason: str | None) -> dict[str, str]:
    return {"count_uncertain": reason} if reason else {}


def _rate_hz(places: Places) -> float:
    return RATE_HZ / float(np.median(np.diff(places)))


def _doubted(blocks: list[Block], reason: str) -> list[Block]:
    return [replace(block, doubts=block.doubts or _count_doubt(reason)) for block in blocks]


def _about(count: int, other: int) -> bool:
    return max(count, other) <= SAME_COUNT * min(count, other) + 1


def _cycle_of(jolts: Places, ends: Places) -> Places:
    return np.searchsorted((ends[1:] + ends[:-1]) / 2, jolts)


def _pair_off(impacts: Places, ends: Places) -> bool:
    """Whether nearly every cycle has one impact, and nearly every impact a cycle."""
    return bool(
        (np.bincount(_cycle_of(impacts, ends), minlength=len(ends)) != 1).sum() <= 1 + 0.05 * len(ends)
    )


def _length(part: slice) -> int:
    return int(part.stop - part.start)


def _overlap(one: slice, other: slice) -> bool:
    return bool(one.start < other.stop and other.start < one.stop)
