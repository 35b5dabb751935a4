"""Tap detection on simulated landmarks, by frame rate and tracker fault. It proves nothing clinical.

python validation/simulated_taps.py
"""

from itertools import product

import numpy as np

from tapdata.kinematics.landmark_trials import landmark_trials
from tapdata.kinematics.tracks import Scene
from tapdata.kinematics.trial import Request
from tapdata.schema.params import Params
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import motion_at

TRIALS = 200
FAULTS = ((0.01, 0.0), (0.02, 0.0), (0.01, 0.5))

if __name__ == "__main__":
    print(f"{TRIALS} simulated trials a row")
    print(
        "fps | jitter, palm lengths | glitches/s | wrong count | of those unflagged | median amplitude error"
    )
    for (noise, glitches), fps in product(FAULTS, (25, 30, 60)):
        wrong, silent, errors = 0, 0, []
        for seed in range(1000, 1000 + TRIALS):
            rng = np.random.default_rng(seed)
            motion = motion_at(rng.uniform(0, 4), rng)
            hands = Scene([Hand(motion).tracked(fps, noise, glitches)], fps, motion.duration_s)
            (trial,) = landmark_trials(hands, [Request("right")], False, Params())
            if len(trial.taps) == motion.n_taps:
                errors.append(np.mean([tap.amplitude for tap in trial.taps]) / motion.amplitudes.mean() - 1)
            else:
                wrong, silent = wrong + 1, silent + (not trial.flags)
        print(f"{fps} | {noise} | {glitches} | {wrong} | {silent} | {np.median(errors):+.1%}")
