"""Video files to pictures, each with its own timestamp. A header's frame rate is never used."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from tapdata.errors import InputError
from tapdata.vision.picture import Display, Picture

# Self-contained files only: a playlist could name other files or a URL. The sound formats are listed so
# that such a file is refused for what it is.
OPEN_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": "mov,matroska,avi,mpegts,mpeg,asf,flv,ogg,mxf,dv,wav,mp3,aac,flac",
}
TRUNCATION_SLACK_S = 0.25
MAX_DAMAGED_SHARE = 0.1
COPY_AGAIN = "Copy it again from its source."


@dataclass(frozen=True)
class VideoInfo:
    width_px: int
    height_px: int
    fps: float
    n_frames: int
    duration_s: float
    codec: str


class Video:
    """A video file. Making one reads its packets without decoding, and refuses a file that is not whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._times: list[float] = []
        self._display: Display | None = None
        with self._open() as container:
            stream = self._stream(container)
            self._codec = stream.codec_context.codec.canonical_name
            self.n_packets = self._count_packets(container, stream)

    def pictures(self, threads: int = 1) -> Iterator[Picture]:
        """Every good frame in order; time starts at zero on the first."""
        self._times = []
        start_s = None
        with self._open() as container:
            stream = self._stream(container)
            stream.thread_count, stream.thread_type = threads, "AUTO"
            aspect = float(stream.sample_aspect_ratio or 1)
            stored_size = None
            for frame, stamp_s in _deinterlaced(_decoded(container, stream)):
                start_s = stamp_s if start_s is None else start_s
                if self._times and stamp_s - start_s <= self._times[-1]:
                    continue
                if self._display is None or stored_size is None:
                    self._display, stored_size = Display.of(frame, aspect), (frame.width, frame.height)
                if (frame.width, frame.height) != stored_size:  # Browsers change size as they record.
                    frame = frame.reformat(*stored_size)
                self._times.append(stamp_s - start_s)
                yield Picture(frame, len(self._times) - 1, self._times[-1], self._display)
        if len(self._times) < max(2, (1 - MAX_DAMAGED_SHARE) * self.n_packets):
            reason = f"the video is damaged: {len(self._times)} of {self.n_packets} frames could be decoded."
            raise InputError(self.path, f"{reason} {COPY_AGAIN}")

    def info(self) -> VideoInfo:
        """What `pictures` found, once it has run to the end."""
        assert self._display is not None
        fps = 1 / float(np.mean(np.diff(self._times)))
        size = self._display.width, self._display.height
        return VideoInfo(*size, fps, len(self._times), self._times[-1] + 1 / fps, self._codec)

    def _open(self) -> InputContainer:
        try:
            return av.open(f"file:{self.path.resolve()}", options=OPEN_OPTIONS, metadata_errors="replace")
        except av.FFmpegError as error:
            with self.path.open("rb") as file:
                head = file.read(8)
            if head[4:] == b"ftyp" or head[:4] == b"\x1aE\xdf\xa3":
                reason = f"the video is truncated or damaged: its index cannot be read. {COPY_AGAIN}"
            else:
                reason = "not a video in a known container (MP4, MOV, WebM, MKV, AVI, MTS, MPG, WMV)."
            raise InputError(self.path, reason) from error

    def _stream(self, container: InputContainer) -> VideoStream:
        for stream in container.streams.video:
            if av.stream.Disposition.attached_pic in stream.disposition:  # An album cover.
                continue
            if stream.codec_context is None:
                raise InputError(self.path, "the video's codec is not supported. Convert it to H.264.")
            return stream
        if container.streams.audio:
            raise InputError(self.path, "the file has audio only, no video.")
        raise InputError(self.path, f"the file has no video stream; it may be truncated. {COPY_AGAIN}")

    def _count_packets(self, container: InputContainer, stream: VideoStream) -> int:
        count, end_s, last_is_whole = 0, 0.0, True
        try:
            for packet in container.demux():
                stamp = packet.dts if packet.pts is None else packet.pts
                if stamp is not None and packet.time_base:
                    end_s = max(end_s, float((stamp + (packet.duration or 0)) * packet.time_base))
                if packet.size and packet.stream.index == stream.index:
                    count += not packet.is_discard
                    last_is_whole = not packet.is_corrupt
        except av.FFmpegError:
            last_is_whole = False
        size = self.path.stat().st_size
        stated_s = (container.duration or 0) / av.time_base
        match container.format.name.split(",")[0]:
            case "mov":
                cut = any(entry.pos + entry.size > size for entry in stream.index_entries)
            case "mpegts":  # It has no index, only packets of a fixed length.
                cut = all(size % length for length in (188, 192, 204))
            case "avi":
                cut = end_s < stream.frames * float(stream.time_base or 0) - TRUNCATION_SLACK_S
            case _:
                cut = end_s < stated_s - TRUNCATION_SLACK_S
        if cut or not last_is_whole:
            raise InputError(self.path, f"the video is truncated after {count} frames. {COPY_AGAIN}")
        if count < 2:
            raise InputError(self.path, f"the video has {count} frames, too few to show movement.")
        return count


def _decoded(container: InputContainer, stream: VideoStream) -> Iterator[av.VideoFrame]:
    """Frames that cannot be decoded are left out, so they count as a gap and not as a still hand."""
    for packet in container.demux(stream):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            continue
        for frame in frames:
            if isinstance(frame, av.VideoFrame) and not frame.is_corrupt:
                frame.pts, frame.time_base = frame.best_effort_timestamp, stream.time_base
                if frame.pts is not None:
                    yield frame


def _deinterlaced(frames: Iterable[av.VideoFrame]) -> Iterator[tuple[av.VideoFrame, float]]:
    """From the first interlaced frame on, each frame is rebuilt at the time of its first field."""
    graph = None
    for frame in chain(frames, [None]):
        if graph is None and frame is not None and frame.interlaced_frame:
            graph = av.filter.Graph()
            source = graph.add_buffer(
                width=frame.width, height=frame.height, format=frame.format, time_base=frame.time_base
            )
            rebuild = graph.add("bwdif", "mode=send_frame:deint=interlaced")
            graph.link_nodes(source, rebuild, graph.add("buffersink")).configure()
        if graph is None:
            if frame is not None:
                yield frame, frame.time
            continue
        graph.vpush(frame)
        while True:
            try:
                rebuilt = graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                break
            yield rebuilt, rebuilt.time
