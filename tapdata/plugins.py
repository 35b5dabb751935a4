"""What another package needs to add a file format. It registers a `Reader` under `tapdata.readers`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray

from tapdata.errors import InputError
from tapdata.schema.vocabulary import HAND_LANDMARKS

__all__ = ["InputError", "Landmarks", "Pose", "Reader", "Samples", "Source"]


@dataclass(frozen=True)
class Source:
    """What the user stated about a file. A file's own rate and size win."""

    format: str
    fps: float | None = None
    width_px: int | None = None
    height_px: int | None = None
    time_unit: str | None = None
    signal_unit: str | None = None
    landmarks: tuple[tuple[str, str], ...] = ()  # the file's name for a point, and MediaPipe's


@dataclass(frozen=True)
class Landmarks:
    """One entry for each hand, or each body, in each frame that shows it."""

    frame: NDArray[Any]  # place in `Pose.time_s`
    points: NDArray[Any]  # (entries, landmarks, x y and perhaps depth), in pixels or 0-1; NaN if missing
    names: Sequence[str] = HAND_LANDMARKS  # of the landmarks, as in the table `keypoints`
    confidence: NDArray[Any] | None = None  # (entries, landmarks)
    identity: NDArray[Any] | None = None  # whose entry it is; without it, entries are linked by position
    is_right: NDArray[Any] | None = None  # 1, 0 or NaN, as the tracker labelled the hand
    label_trust: float = 1.0  # the chance that those labels are not swapped


@dataclass(frozen=True)
class Pose:
    """A keypoint file."""

    time_s: NDArray[Any]  # of each frame, rising
    hands: Landmarks
    bodies: Landmarks | None = None
    frame_numbers: NDArray[Any] | None = None  # by default, counted from 0
    task: str | None = None  # where the file says
    side: str | None = None


@dataclass(frozen=True)
class Samples:
    """A signal that rises as the hand opens or the limb lifts."""

    time_s: NDArray[Any]  # rising
    value: NDArray[Any]  # NaN if missing


@dataclass(frozen=True)
class Reader:
    modality: Literal["keypoints", "signal"]
    # Given the path and the first lines of its text; a folder has none.
    recognizes: Callable[[Path, Sequence[str]], bool]
    # Raises InputError(path, reason, line) for a file that it cannot use.
    read: Callable[[Path, Source], Pose | Samples]
    # Every file that the recording is read from.
    files: Callable[[Path], Sequence[Path]] = lambda path: [path]
