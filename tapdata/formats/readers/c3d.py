"""C3D, the exchange format of motion capture. Its markers are read, and its analog channels are not."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.formats import channels, markers
from tapdata.plugins import Pose, Reader, Source

KEY = 0x50  # a file's second byte


def recognizes(path: Path, lines: Sequence[str]) -> bool:
    return path.suffix.lower() == ".c3d"


def read(path: Path, source: Source) -> Pose:
    import c3d

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if file.read(2)[1:] != bytes([KEY]):
            raise InputError(path, "this is not a C3D file: it does not begin as one.")
        try:
            content = c3d.Reader(file)
            if not (count := int(content.point_used)):
                raise InputError(path, "it has no markers.")
            names = [str(name).strip(" \0") for name in content.point_labels.ravel()][:count]
            rate_hz, stated = float(content.point_rate), int(content.frame_count)
            unit, up = (
                str(field.string_value).strip(" \0") if (field := content.get(f"POINT:{name}")) else ""
                for name in ("UNITS", "Y_SCREEN")
            )
            frames = [points[: len(names), :4] for _, points, _ in content.read_frames()]
        except InputError:
            raise
        except Exception as error:  # The library raises a dozen kinds for a damaged file.
            reason = "its header is damaged or truncated. Copy it again from its source."
            raise InputError(path, reason) from error
    if len(frames) < max(stated, 2):
        raise channels.truncated(path, f"after {len(frames)} of its {stated} frames")
    if not 1 <= rate_hz < 1e5:
        raise InputError(path, f"its header gives {rate_hz:g} frames a second, which is no usable rate.")
    values = np.array(frames, float)
    points = np.where(values[..., 3:] < 0, np.nan, values[..., :3])  # A residual of -1 marks a lost marker.
    time_s = np.arange(len(points)) / rate_hz
    return markers.pose_of(path, time_s, names, points, source, unit, "y" if up.upper() == "+Y" else "z")


READER = Reader("keypoints", recognizes, read)
