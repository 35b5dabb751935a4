"""A large site of simulated ten-second keypoint recordings, for the checks of scale and of faults."""

import csv
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tapdata.schema.vocabulary import SIDES
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import motion_at
from tapdata.simulate.study import write_deeplabcut
from tapdata.store.layout import NOTICE, NOTICE_FILE

FPS, SECONDS, PER_SUBJECT = 30, 10, 4


def severity(number: int) -> float:
    return float(np.random.default_rng(number // PER_SUBJECT).uniform(0, 3.6))


def write_recording(site: Path, number: int) -> None:
    motion = replace(motion_at(severity(number), np.random.default_rng([1, number])), n_taps=60)
    track = Hand(motion, SIDES[number % 2]).tracked(FPS, 0.004)
    first = {
        name: value[: FPS * SECONDS] for name, value in vars(track).items() if isinstance(value, np.ndarray)
    }
    write_deeplabcut(site / f"{number}.csv", replace(track, **first))


def write_site(study: Path, name: str, numbers: range) -> None:
    """Both hands at two visits, and three raters. Files that are there already are kept."""
    (site := study / "sites" / name).mkdir(parents=True, exist_ok=True)
    (study / NOTICE_FILE).write_text(NOTICE + "\n")
    with ProcessPoolExecutor() as pool:
        new = [number for number in numbers if not (site / f"{number}.csv").exists()]
        list(pool.map(partial(write_recording, site), new, chunksize=20))
    recordings = [["file", "subject", "task", "side", "visit", "fps"]]
    ratings = [["file", "rater", "score"]]
    for number in numbers:
        file, errors = f"{number}.csv", np.random.default_rng([2, number]).normal(0, 0.5, 3)
        recordings.append(
            [file, f"simulated-{number // PER_SUBJECT}", 3.4, SIDES[number % 2], 1 + number % 4 // 2, FPS]
        )
        scores = np.clip(np.round(severity(number) + errors), 0, 4).astype(int)
        ratings += ([file, f"simulated_{rater}", score] for rater, score in zip("abc", scores, strict=True))
    for table, rows in (("recordings", recordings), ("ratings", ratings)):
        with (site / f"{table}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
