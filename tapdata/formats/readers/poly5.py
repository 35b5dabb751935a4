"""TMSi's Poly5: a header, two descriptors a channel, then blocks of 32-bit floats."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.formats import channels
from tapdata.plugins import Channels, Reader, Source

MAGIC = b"POLY SAMPLE FILE"
# The version, rate, half channels, samples, blocks, and samples a block.
HEADER = struct.Struct("<31xH81xH3xHi18xiH68x")
DESCRIPTOR = struct.Struct("<41p4x11p80x")  # name and unit
VERSION, BLOCK_HEAD_BYTES = 203, 86


def recognizes(path: Path, lines: Sequence[str]) -> bool:
    return path.suffix.lower() == ".poly5" or (bool(lines) and lines[0].startswith(MAGIC.decode()))


def read(path: Path, source: Source) -> Channels:
    with path.open("rb") as file:
        head = file.read(HEADER.size)
        if not head.startswith(MAGIC):
            raise InputError(path, "this is not a Poly5 file: it does not begin as one.")
        if len(head) < HEADER.size:
            raise channels.truncated(path, "within its header")
        version, rate_hz, halves, n_samples, _, per_block = HEADER.unpack(head)
        described = file.read(halves * DESCRIPTOR.size)
    if version != VERSION or halves % 2 or min(rate_hz, halves, n_samples, per_block) <= 0:
        reason = "its header is not that of a finished Poly5 recording of version 2.03 with 32-bit channels."
        raise InputError(path, reason)
    if len(described) < halves * DESCRIPTOR.size:
        raise channels.truncated(path, "within its header")
    # Each channel is described twice, as "(Lo) name" and "(Hi) name".
    names, units = zip(*list(DESCRIPTOR.iter_unpack(described))[::2], strict=True)
    start, row_bytes = HEADER.size + len(described), 4 * len(names)
    block_bytes, n_blocks = BLOCK_HEAD_BYTES + per_block * row_bytes, -(-n_samples // per_block)
    if (size := path.stat().st_size) < start + n_blocks * BLOCK_HEAD_BYTES + n_samples * row_bytes:
        raise channels.truncated(
            path, f"after about {(size - start) // block_bytes * per_block} of its {n_samples} samples"
        )
    places = channels.select(path, [channels.decoded(name).removeprefix("(Lo) ") for name in names], source)
    values = np.empty((len(places), n_samples), np.float32)
    with path.open("rb") as file:
        for block, first in enumerate(range(0, n_samples, per_block)):
            file.seek(start + block * block_bytes + BLOCK_HEAD_BYTES)
            rows = np.frombuffer(file.read(min(per_block, n_samples - first) * row_bytes), "<f4").reshape(
                -1, len(names)
            )
            values[:, first : first + per_block] = rows[:, list(places.values())].T
    own_units = {name: channels.decoded(units[place]) for name, place in places.items()}
    return Channels(np.arange(n_samples) / rate_hz, dict(zip(places, values, strict=True)), own_units)


READER = Reader("inertial", recognizes, read)
