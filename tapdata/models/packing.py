"""Nested arrays and numbers as JSON. Reading them back makes nothing but arrays of numbers."""

import base64
import math
import zlib
from typing import Any

import numpy as np

MARK = "$array"
MAX_LISTED = 1000  # A larger array is compressed.
MAX_BYTES = 2**30


def pack(value: Any) -> Any:
    if isinstance(value, dict) and all(isinstance(name, str) for name in value):
        return {name: pack(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [pack(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        little = value.astype(value.dtype.newbyteorder("<"))
        head = {MARK: little.dtype.str, "shape": list(value.shape)}
        if value.size <= MAX_LISTED and np.isfinite(value).all():
            return head | {"values": value.ravel().tolist()}
        return head | {"zlib": base64.b64encode(zlib.compress(little.tobytes(), 1)).decode()}
    plain = value.item() if isinstance(value, np.generic) else value
    if plain is None or isinstance(plain, str | int) or (isinstance(plain, float) and math.isfinite(plain)):
        return plain
    raise ValueError(f"what it learned must be plain numbers and arrays, and holds {plain!r:.60}")


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return [unpack(item) for item in value]
    if not isinstance(value, dict):
        return value
    if not isinstance(value.get(MARK), str):
        return {name: unpack(item) for name, item in value.items()}
    kind = np.dtype(value[MARK])
    size = math.prod(value["shape"]) * kind.itemsize
    if kind.kind not in "biuf" or not 0 <= size <= MAX_BYTES:
        raise ValueError("an array is not of numbers, or is too large")
    if "values" in value:
        return np.array(value["values"], kind).reshape(value["shape"])
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(value["zlib"]), size + 1)
    except zlib.error as error:
        raise ValueError("an array is damaged") from error
    return np.frombuffer(content, kind).reshape(value["shape"]).copy()
