"""The peer: OpenCV reads each frame, and mediapipe 0.10.21 looks for two hands, or for a pose, in it.

It runs in an environment of its own: python usual_script.py hands|pose PROCESSES OUT_FOLDER VIDEO...
"""

import sys
from multiprocessing import get_context
from pathlib import Path

import cv2
import mediapipe
import numpy as np


def track(kind: str, video: str, out: Path) -> None:
    """Saves one row a hand or body and frame: the frame number, then its points in pixels."""
    capture, rows, frame, solutions = cv2.VideoCapture(video), [], 0, mediapipe.solutions
    with solutions.hands.Hands(max_num_hands=2) if kind == "hands" else solutions.pose.Pose() as model:
        while (image := capture.read()[1]) is not None:
            height, width = image.shape[:2]
            result = model.process(cv2.cvtColor(image, cv2.COLOR_BGR2RGB))
            found = result.multi_hand_landmarks or [] if kind == "hands" else [result.pose_landmarks]
            for one in filter(None, found):
                rows.append(
                    [
                        frame,
                        *(value for point in one.landmark for value in (point.x * width, point.y * height)),
                    ]
                )
            frame += 1
    np.save(out, rows)


if __name__ == "__main__":
    kind, processes, folder, *videos = sys.argv[1:]
    with get_context("spawn").Pool(int(processes)) as pool:
        pool.starmap(
            track, [(kind, video, Path(folder, f"{n}.npy")) for n, video in enumerate(videos)], chunksize=1
        )
