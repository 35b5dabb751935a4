"""An accelerometer's taps, and each tap's measures (Habets et al. 2023, section 2.4)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tapdata.inertial.acceleration import entropy, jerkiness, normed_rms
from tapdata.inertial.counting import IMPACT_S, Block, Counting
from tapdata.inertial.impacts import (
    ARTEFACT_S,
    Places,
)
from tapdata.inertial.scale import G
from tapdata.inertial.sensors import RATE_HZ, Axes, Mask, band
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.tracks import Array
from tapdata.schema.params import Inertial
from tapdata.schema.tasks import Task

BRAKED_S, DRIVEN_S = (-0.036, 0.008), (-0.12, -0.06)  # from an impact
RING_S, RAISE_SHARE = 0.03, 0.65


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
    def counting(self) -> Counting:
        return Counting(self.axes, self.size, self.params)

    def blocks(self, task: Task, stated: slice | None = None) -> list[Block]:
        """Between `stated` bounds, all is one block."""
        return [self.counting.block_in(stated, task)] if stated else self.counting.blocks(task)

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
