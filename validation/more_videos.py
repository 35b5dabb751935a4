"""Strangers' clips against their model-labelled counts, and the real clips joined into one examination.

python validation/more_videos.py ../shared/data FOLDER
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import staged_clips

import tapdata
from tapdata.schema.tasks import TASKS
from tapdata.vision.decode import Video

# The task, the side where a limb can be found, and the count.
EXPECTED = {
    "tapping_half_open_start.mp4": ("finger_tapping", "left", 7),
    "pronation_left.mp4": ("pronation_supination", "left", 6),
    "two_fists_after_raising.mkv": ("hand_movements", "right", 2),
    "tapping_gloved.mov": ("finger_tapping", None, 7),
    "tapping_gloved_short.mp4": ("finger_tapping", None, 3),
    "pronation_gloved.mp4": ("pronation_supination", None, 2),
    "toe_close_up.mp4": ("toe_tapping", None, 5),
}
NO_TASK = ("no_task_pointing.mp4", "no_task_counting.mp4", "no_task_walking_sitting.mp4")
# Each clip, whether it is mirrored, and what it then shows.
JOINED = (
    ("videos/finger_tapping_left.mp4", True, ("finger_tapping", "right", 22)),
    ("videos/finger_tapping_left.mp4", False, ("finger_tapping", "left", 22)),
    ("videos/hand_movements_left.mp4", False, ("hand_movements", "left", 13)),
    ("videos/hand_movements_left.mp4", True, ("hand_movements", "right", 13)),
    ("more-videos/pronation_left.mp4", False, ("pronation_supination", "left", 6)),
    ("more-videos/pronation_left.mp4", True, ("pronation_supination", "right", 6)),
)


def outline(trials: list[tapdata.Trial]) -> list[tuple[str, str | None, int]]:
    return [(trial.task, trial.side, len(trial.taps)) for trial in trials]


def trusted_as_any_task(path: Path) -> list[tapdata.Trial]:
    recording = tapdata.read(path)
    asked = [(task, side) for task in TASKS for side in (None, "left", "right")]
    found = []
    for task, side in (*asked, ("auto", None)):
        try:
            found += tapdata.find_trials(recording, task, side)
        except tapdata.TapdataError as error:
            assert "was found" in str(error), error
    return [trial for trial in found if trial.trusted]


def joined(data: Path, target: Path, size: tuple[int, int] = (540, 960)) -> Path:
    """At 30 frames a second."""

    def images() -> Iterator[np.ndarray]:
        for name, mirrored, _ in JOINED:
            video = Video(data / name)
            for picture in video.pictures():
                if picture.index % (2 if name.startswith("videos") else 1) == 0:
                    image = cv2.resize(picture.whole(), size, interpolation=cv2.INTER_AREA)
                    yield image[:, ::-1] if mirrored else image

    return staged_clips.write(target, images(), 30)


if __name__ == "__main__":
    data, folder = Path(sys.argv[1]), Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    for name, (task, *_) in EXPECTED.items():
        print(name, tapdata.find_trials(data / "more-videos" / name, task), flush=True)
    for name in NO_TASK:
        print(name, "trusted:", trusted_as_any_task(data / "more-videos" / name), flush=True)
    print("joined", *tapdata.find_trials(joined(data, folder / "joined.mp4"), "auto"), sep="\n  ")
