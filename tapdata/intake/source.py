"""A recording's file: its format, and whether it can be read."""

import re
from dataclasses import dataclass
from pathlib import Path

from tapdata.errors import InputError
from tapdata.intake.deeplabcut import read_deeplabcut
from tapdata.intake.text import encoding_of
from tapdata.kinematics.tracks import Hands

MODALITY_OF_FORMAT = {"video": "video", "deeplabcut": "keypoints"}
FORMATS = ", ".join(MODALITY_OF_FORMAT)
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".mat")


@dataclass(frozen=True)
class Source:
    """How to read a file. A video has its own rate and size; a keypoint file is told them."""

    format: str
    fps: float | None = None
    width_px: int | None = None
    height_px: int | None = None


def identify(
    path: Path, format: str | None, fps: float | None, width: int | None, height: int | None
) -> Source:
    if path.exists() and not path.is_file():
        raise InputError(path, "this is not a file.")
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}.") from error
    if not head:
        raise InputError(path, "the file is empty. Copy it again from its source.")
    if format is None:
        if re.search(r"(?im)(^|\r)\W*scorer\W", head.decode(encoding_of(head), "replace")):
            format = "deeplabcut"
        elif path.suffix.lower() in TABLE_SUFFIXES:
            raise InputError(path, f"its content is in none of the formats that tapdata reads: {FORMATS}.")
        else:
            format = "video"
    if format not in MODALITY_OF_FORMAT:
        raise InputError(path, f'the format "{format}" is not one that tapdata reads: {FORMATS}.')
    if format != "video" and fps is None:
        raise InputError(path, "this format holds no frame rate. State fps.")
    return Source(format, fps, width, height)


def read_keypoints(path: Path, source: Source) -> Hands:
    """The hands of a file that is not a video."""
    assert source.fps is not None
    return read_deeplabcut(path, source.fps, source.width_px, source.height_px)


def check_readable(path: Path, source: Source) -> None:
    """Raise what reading the file would, short of tracking it."""
    if source.format == "video":
        from tapdata.vision.decode import Video

        Video(path)
    else:
        read_keypoints(path, source)
