"""The annotated video, of a simulated hand."""

import shutil

import av
import numpy as np
import pytest
import scipy.ndimage
from helpers import command, signal_text

import tapdata
from tapdata.report import overlay
from tapdata.simulate.render import SKIN


def frames_of(path):
    with av.open(str(path)) as film:
        assert [stream.type for stream in film.streams] == ["video"]
        return [frame.to_ndarray(format="rgb24") for frame in list(film.decode(video=0))[::25]]


def showing(image, colour, within=30):
    return np.abs(image.astype(np.int16) - colour).max(axis=2) < within


def test_the_overlay_shows_the_skeleton_and_only_on_request_no_picture(simulated_video, tmp_path):
    tapdata.analyze(simulated_video, overlay=tmp_path / "with.mp4")
    command("tapdata", "analyze", simulated_video, "--overlay", tmp_path / "bare.mp4", "--no-picture")
    for image in frames_of(tmp_path / "with.mp4")[1:-1]:
        hand, bones = (
            showing(image[:, : overlay.MAX_STAGE], colour, 45) for colour in (SKIN, overlay.MEASURED)
        )
        assert bones.sum() > 300 and scipy.ndimage.binary_dilation(hand, iterations=10)[bones].mean() > 0.9
    for image in frames_of(tmp_path / "bare.mp4")[1:-1]:
        assert showing(image, overlay.GROUND, 8).mean() > 0.85 and not showing(image, SKIN, 15).any()
        assert showing(image, overlay.MEASURED).sum() > 300


def test_a_repeated_frame_keeps_its_skeleton(repeating_video, tmp_path, monkeypatch):
    drawn, draw = [], overlay._Skeletons.draw

    def noting(skeletons, image, *rest):
        draw(skeletons, bare := np.zeros_like(image), *rest)
        drawn.append(bare.any(axis=2))

    monkeypatch.setattr(overlay._Skeletons, "draw", noting)
    tapdata.analyze(repeating_video, overlay=tmp_path / "a.mp4")
    assert all(one.any() for one in drawn[30:90])
    assert {n % 10 for n in range(30, 90) if (drawn[n] != drawn[n - 1]).any()} == {0, 2, 5, 8}


def test_the_count_rises_at_each_tap(tmp_path, monkeypatch):
    written, write = [], overlay._write
    monkeypatch.setattr(overlay, "_write", lambda *own: (written.append(own[1]), write(*own)))
    (file := tmp_path / "a.csv").write_text(signal_text(n_taps=6))
    (trial,) = tapdata.analyze(file, overlay=tmp_path / "a.mp4")["trials"]
    counts = [int(words.split()[1]) for words in written if words.startswith("Taps:")]
    times_s = [float(words.split()[0]) for words in written if "medical" in words]
    rises_s = [times_s[counts.index(count)] for count in range(1, 7)]
    assert rises_s == pytest.approx([tap["peak_s"] + 0.017 for tap in trial["taps"]], abs=0.025)
    dots = showing(frames_of(tmp_path / "a.mp4")[-1][160:], overlay.TAP, 45)
    assert scipy.ndimage.label(scipy.ndimage.binary_closing(dots))[1] == 6


def test_the_overlay_never_replaces_the_recording(simulated_video, tmp_path):
    copy = shutil.copy(simulated_video, tmp_path)
    for wrong, words in [
        ({"overlay": copy}, "recording itself"),
        ({"overlay": "a.gif"}, "ends in .mp4"),
        ({"picture": False}, "overlay"),
    ]:
        with pytest.raises(tapdata.TapdataError, match=words):
            tapdata.analyze(copy, **wrong)
