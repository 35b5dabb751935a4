import av
import cv2
import numpy as np
import pytest
from helpers import INTERLACE, command, transcode, truncate, write_audio

from tapdata.errors import InputError
from tapdata.simulate.render import render_video
from tapdata.vision.decode import Video


def first_picture(path):
    return next(Video(path).pictures()).whole().astype(float)


def test_colours_match_ffmpegs_conversion(simulated_video):
    with av.open(str(simulated_video)) as container:
        expected = next(container.decode(video=0)).to_ndarray(format="rgb24")
    assert np.abs(first_picture(simulated_video) - expected).mean() < 2


@pytest.mark.parametrize("rotation", [90, 180, 270])
def test_rotation_matches_opencv(rotation, simulated_video, tmp_path):
    path = transcode(simulated_video, tmp_path / "turned.mp4", rotation=rotation)
    expected = cv2.VideoCapture(str(path)).read()[1][..., ::-1]
    assert np.abs(first_picture(path) - expected).mean() < 2


def test_a_flip_in_the_metadata_is_applied(simulated_video, tmp_path):
    path = transcode(simulated_video, tmp_path / "flipped.mp4", ["hflip"], rotation=0, hflip=True)
    assert np.abs(first_picture(path) - first_picture(simulated_video)).mean() < 1


def test_pixel_aspect_is_applied(simulated_video, tmp_path):
    options = {"preset": "ultrafast", "x264-params": "sar=2/1"}
    path = transcode(simulated_video, tmp_path / "narrow.mp4", ["scale=320:480"], options=options)
    assert np.abs(first_picture(path) - first_picture(simulated_video)).mean() < 2


def test_times_are_the_frames_own_and_start_at_zero(simulated_video, tmp_path):
    video = Video(transcode(simulated_video, tmp_path / "uneven.mkv", ["select=gt(mod(n,7),2)"]))
    expected = [(frame - 3) / 30 for frame in range(130) if frame % 7 > 2]
    assert [picture.time_s for picture in video.pictures()] == pytest.approx(expected, abs=0.001)
    assert video.info().n_frames == len(expected)


def test_interlaced_fields_are_not_blended(simulated_video, tmp_path):
    options = {"preset": "superfast", "flags": "+ildct+ilme"}
    path = transcode(simulated_video, tmp_path / "fields.MTS", INTERLACE, options=options)

    def combing(image):
        return np.count_nonzero(np.abs(np.diff(image[..., 0].astype(float), 2, axis=0)) > 50)

    with av.open(str(path)) as container:
        woven = [combing(frame.to_ndarray(format="rgb24")) for frame in container.decode(video=0)]
    rebuilt = [combing(picture.whole()) for picture in Video(path).pictures()]
    assert len(rebuilt) == len(woven)
    assert max(rebuilt) < max(woven) / 2


@pytest.mark.parametrize("name", ["end.mp4", "front.mp4", "clip.mkv", "live.mkv", "clip.avi", "clip.MTS"])
def test_a_truncated_file_is_refused_and_a_whole_one_is_not(name, simulated_video, tmp_path):
    muxing = {"front.mp4": {"movflags": "faststart"}, "live.mkv": {"live": "1"}}.get(name)
    whole = transcode(simulated_video, tmp_path / name, ["fps=30"], muxing=muxing)
    assert len(list(Video(whole).pictures())) == 130
    for share in (0.6, 0.7):
        with pytest.raises(InputError, match="truncated"):
            Video(truncate(whole, tmp_path / f"cut-{name}", share))


def test_a_title_that_is_not_utf8_does_no_harm(simulated_video, tmp_path):
    (tmp_path / "old.mp4").write_bytes(
        simulated_video.read_bytes().replace(b"VideoHandler", b"Vid\xe9oHandler")
    )
    assert Video(tmp_path / "old.mp4").n_packets == 130


def test_a_playlist_is_not_followed(simulated_video, tmp_path):
    (tmp_path / "a.mp4").write_bytes(simulated_video.read_bytes())
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile a.mp4\n")
    with pytest.raises(InputError, match="not a video"):
        Video(tmp_path / "list.mp4")


@pytest.mark.parametrize("cause", ["truncated", "empty", "audio only", "no hand", "No such file"])
def test_an_unusable_file_gets_one_line(cause, simulated_video, tmp_path):
    path = tmp_path / "clip.mp4"
    {
        "truncated": lambda: truncate(simulated_video, path),
        "empty": path.touch,
        "audio only": lambda: write_audio(path),
        "no hand": lambda: render_video(path, [], duration_s=1),
        "No such file": lambda: None,
    }[cause]()
    done = command("tapdata", "analyze", path.name, cwd=tmp_path, expect=1)
    (line,) = done.stderr.splitlines()
    assert "clip.mp4" in line and cause in line and not done.stdout
