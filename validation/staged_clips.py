"""Clinic scenes staged from the two real whole-body clips, and what tapdata counts in them.

python validation/staged_clips.py ../shared/data/videos FOLDER

The leg clips are simulated motion: a real picture of a still leg is warped up and down.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import av
import cv2
import numpy as np
from numpy.typing import NDArray

import tapdata
from tapdata.simulate.motion import CLOSED, Motion

Image = NDArray[np.uint8]
TAPPING, OPENING = "finger_tapping_left.mp4", "hand_movements_left.mp4"
LEG_MOTION = Motion(n_taps=10, rate_hz=2.2, amplitude=1.0, decrement=0.3, irregularity=0.05)
# Her left toe or lower leg in the tapping clip: its box and full lift, in pixels of 1080 x 1920.
LIFTED = {"toe_tapping": (550, 1740, 720, 1860, 50), "leg_agility": (540, 1150, 780, 1860, 90)}


def frames(clip: Path, scale: float = 1.0, step: int = 1) -> Iterator[Image]:
    with av.open(str(clip)) as container:
        for index, frame in enumerate(container.decode(video=0)):
            if index % step == 0:
                size = round(frame.width * scale), round(frame.height * scale)
                yield frame.reformat(*size, "rgb24").to_ndarray()


def write(path: Path, images: Iterable[Image], fps: int, crf: int = 20) -> Path:
    """The encoder's losses differ between CPUs. With `crf` 0 it has none."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", fps, {"crf": str(crf), "preset": "superfast"})
        for index, image in enumerate(images):
            if not index:
                stream.height, stream.width = image.shape[:2]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "rgb24")))
        container.mux(stream.encode())
    return path


def both_sides(read: Callable[[], Iterator[Image]]) -> Iterator[Image]:
    return chain(read(), (image[:, ::-1] for image in read()))


def beside_idle(read: Callable[[], Iterator[Image]]) -> Iterator[Image]:
    """The idle person is her first frame, mirrored, with a raised hand."""
    idle = next(read())[:, ::-1]
    return (np.hstack([idle, image]) for image in read())


def small_in_wide(read: Callable[[], Iterator[Image]]) -> Iterator[Image]:
    """Half the height of a 16:9 frame, and off its centre."""
    for image in read():
        height, width = image.shape[:2]
        room = 2 * round(height * 16 / 9) - width
        yield cv2.copyMakeBorder(
            image, height // 2, height - height // 2, room // 4, room - room // 4, cv2.BORDER_REPLICATE
        )


def lifting(read: Callable[[], Iterator[Image]], task: str, fps: int) -> Iterator[Image]:
    for index, image in enumerate(read()):
        if not index:
            left, top, right, bottom, lift = np.array(LIFTED[task]) * len(image) / 1920
            y, x = np.indices(image.shape[:2], np.float32)
            box = (x > left) & (x < right) & (y > top - lift) & (y < bottom)
            field = float(lift) * cv2.GaussianBlur(box.astype(np.float32), (0, 0), lift / 3)
        level = float(LEG_MOTION.aperture(np.array([index / fps]))[0] - CLOSED)
        yield cv2.remap(image, x, y + level * field, cv2.INTER_LINEAR)


def scenes(videos: Path, scale: float, step: int) -> dict[str, tuple[str, Callable[[], Iterator[Image]]]]:
    """Each scene's task and pictures, from every `step`th frame at this scale."""
    found = {}
    for task, name in (("finger_tapping", TAPPING), ("hand_movements", OPENING)):
        read = partial(frames, videos / name, scale, step)
        small = partial(frames, videos / name, scale / 2, step)
        found |= {
            f"{task}_both_sides": (task, partial(both_sides, read)),
            f"{task}_beside_idle": (task, partial(beside_idle, read)),
            f"{task}_small_in_wide": (task, partial(small_in_wide, small)),
        }
    for task in LIFTED:
        moving = partial(lifting, partial(frames, videos / TAPPING, scale, step), task, 60 // step)
        found[f"simulated_{task}"] = task, moving
        found[f"simulated_{task}_beside_idle"] = task, partial(beside_idle, moving)
    return found


if __name__ == "__main__":
    Path(sys.argv[2]).mkdir(parents=True, exist_ok=True)
    for name, (task, pictures) in scenes(Path(sys.argv[1]), 1.0, 1).items():
        clip = write(Path(sys.argv[2], f"{name}.mp4"), pictures(), 60)
        found = [
            (trial["side"], len(trial["taps"]), *(row["flag"] for row in trial["quality"]))
            for trial in tapdata.analyze(clip, task=task)["trials"]
        ]
        print(name, *found, flush=True)
