"""A simulated three-site study: each site films differently, and each rater has a bias."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tapdata.kinematics.tracks import Track
from tapdata.schema.vocabulary import HAND_LANDMARKS, SIDES
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import motion_at
from tapdata.simulate.render import render_video


@dataclass(frozen=True)
class Site:
    name: str
    fps: int
    noise: float  # of its tracker, in palm lengths
    amplitude_gain: float  # from its camera angle
    rate_gain: float  # from its instructions


SITES = (
    Site("simulated_north", 30, 0.004, 1.0, 1.0),
    Site("simulated_south", 25, 0.008, 0.85, 0.9),
    Site("simulated_west", 60, 0.006, 1.05, 1.1),
)
RATER_BIASES = {"simulated_fair": 0.0, "simulated_strict": 0.35, "simulated_lenient": -0.3}
RATER_NOISE = 0.4
GLITCHES_PER_S = 0.05


def write_sites(sites: Path, subjects_per_site: int = 12, videos_per_site: int = 1, seed: int = 0) -> None:
    """Write each site's folder. Its `truth.csv` holds what was simulated; the pipeline does not read it."""
    rng = np.random.default_rng(seed)
    for site in SITES:
        folder = sites / site.name
        folder.mkdir(parents=True)
        recordings, ratings, truth = [], [], []
        for number in range(1, subjects_per_site + 1):
            subject, overall = f"simulated-{number:02}", rng.uniform(-0.3, 3.8)
            person = {"subject": subject, "age": rng.integers(48, 82), "sex": rng.choice(["female", "male"])}
            for side in SIDES:
                severity = float(np.clip(overall + rng.normal(0, 0.4), 0, 4))
                motion = motion_at(severity, rng)
                amplitude, rate_hz = motion.amplitude * site.amplitude_gain, motion.rate_hz * site.rate_gain
                hand = Hand(replace(motion, amplitude=amplitude, rate_hz=rate_hz), side)
                filmed = number <= videos_per_site and side == "right"
                trial = {"file": f"{subject}_{side}.{'mp4' if filmed else 'csv'}", "side": side}
                if filmed:
                    render_video(folder / trial["file"], [hand], site.fps)
                else:
                    write_deeplabcut(
                        folder / trial["file"], hand.tracked(site.fps, site.noise, GLITCHES_PER_S)
                    )
                recordings.append(
                    {**trial, **person, "task": "finger_tapping", "diagnosis": "simulated", "fps": site.fps}
                )
                truth.append(
                    {
                        **trial,
                        "severity": round(severity, 3),
                        "n_taps": motion.n_taps,
                        "amplitude_mean": hand.motion.amplitudes.mean().round(4),
                        "interval_mean_s": np.diff(hand.motion.peaks_s).mean().round(4),
                        "halts": len(motion.halts),
                    }
                )
                for rater, bias in RATER_BIASES.items():
                    score = np.clip(round(severity + bias + rng.normal(0, RATER_NOISE)), 0, 4)
                    ratings.append({**trial, "rater": rater, "score": score})
        for name, rows in (("recordings", recordings), ("ratings", ratings), ("truth", truth)):
            _write_csv(folder / f"{name}.csv", [list(rows[0]), *(list(row.values()) for row in rows)])


def write_deeplabcut(path: Path, track: Track, names: Sequence[str] = HAND_LANDMARKS) -> None:
    values = np.dstack([track.points_px, track.confidence]).reshape(len(track.frame), -1).round(2)
    header = [
        ["scorer", *["simulated"] * values.shape[1]],
        ["bodyparts", *np.repeat(names, 3)],
        ["coords", *["x", "y", "likelihood"] * len(names)],
    ]
    _write_csv(
        path, header + [[frame, *row] for frame, row in zip(track.frame, values.tolist(), strict=True)]
    )


def _write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
