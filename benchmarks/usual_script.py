"""The peer: OpenCV reads each frame, and mediapipe 0.10.21 Hands looks for two hands in it.

It runs in an environment of its own: python usual_script.py PROCESSES OUT_FOLDER VIDEO...
"""

import sys
from multiprocessing import get_context
from pathlib import Path

import cv2
import mediapipe
import numpy as np


def track(video: str, out: Path) -> None:
    """Saves one row a hand and frame: the frame number, then 21 points in pixels."""
    capture, rows, frame = cv2.VideoCapture(video), [], 0
    with mediapipe.solutions.hands.Hands(max_num_hands=2) as hands:
        while (image := capture.read()[1]) is not None:
            height, width = image.shape[:2]
            for hand in hands.process(cv2.cvtColor(image, cv2.COLOR_BGR2RGB)).multi_hand_landmarks or []:
                rows.append(
                    [
                        frame,
                        *(value for point in hand.landmark for value in (point.x * width, point.y * height)),
                    ]
                )
            frame += 1
    np.save(out, rows)


if __name__ == "__main__":
    processes, folder, *videos = sys.argv[1:]
    with get_context("spawn").Pool(int(processes)) as pool:
        pool.starmap(
            track, [(video, Path(folder, f"{n}.npy")) for n, video in enumerate(videos)], chunksize=1
        )
