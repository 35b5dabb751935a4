"""Expected values are the model-labelled ones that come with the clips."""

import json
from statistics import fmean

import pytest
from helpers import INTERLACE, command, transcode

import tapdata

HEVC = {"preset": "ultrafast", "crf": "22", "x265-params": "log-level=none"}
VP8 = {"deadline": "realtime", "cpu-used": "8", "b": "4M"}
# Stored turned one way, with metadata that turns it back.
FORMS = {
    "90.mp4": {"filters": ["transpose=clock"], "rotation": 90},
    "180.mp4": {"filters": ["hflip", "vflip"], "rotation": 180},
    "270.mp4": {"filters": ["transpose=cclock"], "rotation": 270},
    "25fps.mp4": {"filters": ["fps=25"]},
    "30fps.mp4": {"filters": ["fps=30"]},
    "half.mp4": {"filters": ["scale=540:960"]},
    "variable.webm": {
        "filters": ["select=if(lt(t,1.3),not(mod(n,3)),mod(n,5))"],
        "codec": "libvpx",
        "options": VP8,
    },
    "10bit.mov": {"filters": ["format=yuv420p10le"], "codec": "libx265", "options": HEVC},
    "interlaced.MTS": {"filters": INTERLACE, "options": {"preset": "superfast", "flags": "+ildct+ilme"}},
    "mirrored.mp4": {"filters": ["hflip"]},
}


@pytest.fixture(scope="module")
def clip(shared):
    return shared / "videos" / "finger_tapping_left.mp4"


@pytest.fixture(scope="module")
def original(clip):
    return json.loads(command("tapdata", "analyze", clip, "--json", "--features", "flow").stdout)["trials"]


def test_the_left_hand_taps_22_times_and_the_right_rests(original):
    (trial,) = original
    assert (trial["side"], len(trial["taps"]), trial["quality"]) == ("left", 22, [])
    assert [trial["taps"][0]["peak_s"], trial["taps"][-1]["peak_s"]] == pytest.approx([0.72, 6.59], abs=0.02)
    assert trial["features"]["amplitude_mean"] == pytest.approx(1.13, rel=0.1)


def test_the_optical_flow_peaks_once_or_twice_a_tap(original):
    features = original[0]["features"]
    per_tap = features["flow_frequency_hz"] * features["interval_mean_s"]
    assert per_tap == pytest.approx(1, rel=0.05) or per_tap == pytest.approx(2, rel=0.05)


def test_the_impaired_clip_has_no_tap_at_a_glitch(shared):
    (trial,) = tapdata.analyze(shared / "videos" / "finger_tapping_right_impaired.mp4")["trials"]
    assert (trial["side"], trial["height_source"]) == ("right", "hand"), "a close-up hand is no body"
    assert len(trial["taps"]) in (17, 18)
    for frame in (71, 212, 219, 304):
        assert min(abs(tap["peak_s"] - frame / 60) for tap in trial["taps"]) > 0.1
    assert trial["features"]["interruptions"] >= 1


@pytest.mark.parametrize("name", FORMS)
def test_another_encoding_gives_the_same_result(name, clip, original, tmp_path):
    """Of the first seven taps, to save time."""
    path = transcode(clip, tmp_path / name, **FORMS[name], n_frames=152)
    (trial,) = tapdata.analyze(path, mirrored=name == "mirrored.mp4")["trials"]
    expected = original[0]["taps"][:7]
    assert (trial["side"], len(trial["taps"])) == ("left", 7)
    assert trial["features"]["amplitude_mean"] == pytest.approx(
        fmean(tap["amplitude"] for tap in expected), rel=0.05
    )
    assert trial["features"]["interval_mean_s"] == pytest.approx(
        fmean(tap["interval_s"] for tap in expected[1:]), rel=0.02
    )
