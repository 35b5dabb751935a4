"""Taps and features of a signal that you already have in memory. This one is simulated."""

import numpy as np
import pandas as pd

import tapdata

# Twenty taps at 2 Hz, which shrink from 80 to 50 mm.
time_s = np.arange(0, 10, 0.01)
aperture_mm = (80 - 3 * time_s) * (1 - np.cos(2 * np.pi * 2 * time_s)) / 2

taps = tapdata.find_taps(time_s, aperture_mm)
print(f"{len(taps)} simulated taps, {taps.interval_s.mean():.2f} s apart")

recording = tapdata.read(pd.DataFrame({"time_s": time_s, "value": aperture_mm}), signal_unit="mm")
features = tapdata.compute_features(tapdata.find_trials(recording, side="right"))
print(f"The amplitude changes by {features.amplitude_slope[0]:.1f} mm a tap")
