"""What a manifest or a command asks to be measured in a recording."""

from dataclasses import dataclass
from math import inf

from tapdata.schema.vocabulary import SIDES


@dataclass(frozen=True)
class Request:
    """A trial to look for. Where its side is not `stated`, there is a trial only if that hand taps."""

    side: str | None  # None: whichever side the recording shows, which it does not say
    stated: bool = True
    start_s: float | None = None
    end_s: float | None = None
    task: str = "finger_tapping"
    repeat: int = 1
    by_block: bool = False  # Each of a sensor's blocks is a trial, and `repeat` counts them.

    @property
    def span(self) -> tuple[float, float]:
        return -inf if self.start_s is None else self.start_s, inf if self.end_s is None else self.end_s

    def bounds(self, first_s: float, last_s: float, recording_end_s: float) -> tuple[float, float]:
        """A trial's start and end: as stated, else those of its taps."""
        return (
            first_s if self.start_s is None else self.start_s,
            last_s if self.end_s is None else min(self.end_s, recording_end_s),
        )

    def overlaps(self, other: "Request") -> bool:
        return self.span[0] < other.span[1] and other.span[0] < self.span[1]


def requests_for(
    side: str,
    start_s: float | None = None,
    end_s: float | None = None,
    task: str = "finger_tapping",
    sensor: bool = False,
) -> list[Request]:
    """For `left`, `right` or `both`."""
    by_block = sensor and start_s is None and end_s is None
    return [
        Request(one, side != "both", start_s, end_s, task, 1, by_block)
        for one in SIDES
        if side in (one, "both")
    ]
