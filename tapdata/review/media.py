"""A video in a form that browsers play, on the same clock as its landmarks."""

import threading
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path

import av
import numpy as np

from tapdata.store.layout import replacing
from tapdata.vision.container import open_video
from tapdata.vision.decode import Video

MAX_SIDE_PX, KEY_EVERY, TIME_BASE = 960, 15, Fraction(1, 1000)
OPTIONS = {"deadline": "realtime", "cpu-used": "8", "crf": "10", "g": str(KEY_EVERY), "lag-in-frames": "0"}
_encoding = threading.Lock()


def playable(
    path: Path, cached: Path, capture_fps: float | None, as_proxy: bool, silent: bool = False
) -> Path:
    """The file itself, or a copy whose path begins as `cached` does. That must change with its content."""
    if not as_proxy and plays_as_it_is(path, cached.name, capture_fps):
        if not silent:
            return path
        copy = _made(cached.with_name(f"{cached.name}-silent.mp4"), partial(_copy_picture, path))
        if plays_as_it_is(copy, cached.name, capture_fps) and _same_times(path, copy):
            return copy
    name = f"{cached.name}-{capture_fps:g}-proxy.webm" if capture_fps else f"{cached.name}-proxy.webm"
    return _made(cached.with_name(name), lambda scratch: _encode(Video(path, capture_fps), scratch))


@lru_cache(maxsize=256)
def plays_as_it_is(path: Path, version: str, capture_fps: float | None = None) -> bool:
    """Plain H.264 in MP4 that starts at zero, and is at most turned, never flipped or stretched."""
    if Video(path, capture_fps).is_retimed:
        return False
    with open_video(path) as (container, stream):
        if not container.format.name.startswith("mov") or stream.codec_context.name != "h264":
            return False
        frame = next(container.decode(stream), None)
        if frame is None or len(container.streams.video) > 1:
            return False
        stated = frame.side_data.get("DISPLAYMATRIX")
        turn = (
            np.eye(2)
            if stated is None
            else np.frombuffer(bytes(stated), np.int32).reshape(3, 3)[:2, :2] / 65536
        )
        return bool(
            frame.pts == 0
            and frame.format.name in ("yuv420p", "yuvj420p")
            and not frame.interlaced_frame
            and (stream.sample_aspect_ratio or 1) == 1
            and np.isin(turn, (-1, 0, 1)).all()
            and np.linalg.det(turn) > 0
        )


def _made(target: Path, write: Callable[[Path], None]) -> Path:
    with _encoding:
        if not target.exists():
            with replacing(target) as scratch:
                write(scratch)
    return target


def _copy_picture(source: Path, target: Path) -> None:
    """The same frames, with no sound, subtitle or tag."""
    with open_video(source) as (container, stream), av.open(f"file:{target.resolve()}", "w", "mp4") as copy:
        own = copy.add_stream_from_template(stream)
        for packet in container.demux(stream):
            if packet.size:
                packet.stream = own
                copy.mux(packet)


@lru_cache(maxsize=256)
def _same_times(one: Path, other: Path) -> bool:
    times_s, others_s = frame_times_s(one), frame_times_s(other)
    return len(times_s) == len(others_s) and bool(np.allclose(times_s, others_s, rtol=0, atol=1e-3))


def _encode(video: Video, target: Path) -> None:
    """As tapdata saw it: upright, with square pixels, and with no sound. WebM plays in every browser."""
    with av.open(f"file:{target.resolve()}", "w", "webm") as container:
        stream = container.add_stream("libvpx", options=OPTIONS)
        assert isinstance(stream, av.VideoStream)
        encoder, last = stream.codec_context, -1
        for picture in video.pictures():
            shown = np.array([picture.display.width, picture.display.height])
            width, height = (2 * np.round(shown * min(1, MAX_SIDE_PX / shown.max()) / 2)).astype(int).tolist()
            if not picture.index:
                encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = (
                    width,
                    height,
                    "yuv420p",
                    TIME_BASE,
                )
                encoder.bit_rate = 4_000_000
            frame = av.VideoFrame.from_ndarray(picture.whole((width, height)), "rgb24")
            frame.pts = last = max(last + 1, round(picture.time_s / TIME_BASE))
            frame.time_base = TIME_BASE
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def frame_times_s(path: Path) -> list[float]:
    with open_video(path) as (container, stream):
        packets = (one for one in container.demux(stream) if one.size and not one.is_discard)
        return sorted(round(float(one.pts * one.time_base), 6) for one in packets if one.pts is not None)
