"""Axivity's CWA, from the AX3 and AX6."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.plugins import Channels, Reader, Source
from tapdata.schema.limits import check_size

UNITS = {f"{sensor}_{axis}": unit for sensor, unit in (("acc", "g"), ("gyro", "deg/s")) for axis in "xyz"}
MAX_BYTES = 10**9  # 12 hours at the AX6's highest rate


def recognizes(path: Path, lines: Sequence[str]) -> bool:
    return path.suffix.lower() == ".cwa"


def read(path: Path, source: Source) -> Channels:
    try:
        from cwa_reader_rs import read_cwa_file
    except ImportError as error:
        reason = "reading CWA needs the package cwa-reader-rs, which Intel Macs lack. Export the file as CSV."
        raise InputError(path, reason) from error

    check_size(path, MAX_BYTES)
    extras = dict.fromkeys(
        (f"include_{name}" for name in ("magnetometer", "temperature", "light", "battery")), False
    )
    try:
        table = read_cwa_file(str(path), **extras)
        stamps = table.index.to_numpy()
        time_s = (stamps - stamps[0]) / np.timedelta64(1, "s")
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the library's Rust is no Exception.
        raise InputError(path, "this is not a whole CWA file. Copy it again from its source.") from error
    values = {name: table[name].to_numpy() for name in UNITS if name in table}
    return Channels(time_s, values, {name: UNITS[name] for name in values})


READER = Reader("inertial", recognizes, read)
