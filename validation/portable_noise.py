"""How far a tracker's noise and frame rate move the estimate of `portable`, on simulated hands.

python validation/portable_noise.py

The data are simulated, and prove nothing clinical.
"""

import tempfile
from pathlib import Path

import numpy as np

import tapdata
from tapdata.models.portable_inputs import NOISE_CV, of_taps
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import Motion
from tapdata.simulate.study import write_deeplabcut

CONDITIONS = [
    (60, 0.0),
    (30, 0.0),
    (30, 0.01),
    (30, 0.02),
    (25, 0.02),
    (30, 0.04),
]  # frames a second, and noise


def measured(motion: Motion, fps: int, noise: float) -> list[float]:
    """The two CVs, and the expected score."""
    with tempfile.TemporaryDirectory() as folder:
        write_deeplabcut(path := Path(folder, "hand.csv"), Hand(motion).tracked(fps, noise))
        (trial,) = tapdata.analyze(path, side="right", fps=fps)["trials"]
    inputs = of_taps(*([tap[name] for tap in trial["taps"]] for name in ("amplitude", "interval_s")))
    variations = np.sqrt(np.exp(2 * np.array(list(inputs.values())[:2])) - NOISE_CV**2)
    return [*variations, trial["prediction"]["expected_score"] or np.nan]


if __name__ == "__main__":
    print("irregularity, frames a second, noise: amplitude CV, interval CV, expected score; answered of 10")
    for irregularity in (0.03, 0.08, 0.2):
        for fps, noise in CONDITIONS:
            found = np.array(
                [measured(Motion(seed=n, irregularity=irregularity), fps, noise) for n in range(10)]
            )
            answered = found[np.isfinite(found[:, 2])]
            print(
                irregularity,
                fps,
                noise,
                answered.mean(axis=0).round(3) if len(answered) else "",
                len(answered),
            )
