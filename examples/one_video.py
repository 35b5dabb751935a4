"""One video, step by step: python examples/one_video.py VIDEO PLOT.png"""

import sys

import tapdata

video, picture = sys.argv[1:]
recording = tapdata.read(video)
landmarks = tapdata.track(recording)
print(f"{landmarks.track_id.nunique()} hands and bodies were followed.")

trials = tapdata.find_trials(recording, task="finger_tapping")
for trial in trials:
    print(trial)
    print(trial.taps[["peak_s", "amplitude", "interval_s"]].round(2))

features = tapdata.compute_features(trials, sets=["motor"])
print(features[["side", "amplitude_mean", "interval_mean_s", "amplitude_slope"]])

model = tapdata.load_model("reference")
print(model.predict(trials)[["side", "score", "set_low", "set_high", "abstain_reason"]])
print(model.record)

if trials:
    trials.plot()[0].figure.savefig(picture)
