"""Tables with many rows a recording, in parts, of which only those with a changed recording are written."""

import hashlib
from collections.abc import Callable, Mapping
from itertools import groupby

from tapdata.pipeline.results import Results
from tapdata.store.write import Batch

MANY_RECORDINGS = 1000  # With fewer, sixteen files cost DVC and each query more than they save.


def add_rows(batch: Batch, results: Results, name: str, stamps: Mapping[str, str]) -> None:
    """`stamps` are the recordings' fingerprints. A small study's rows are one part, in their order."""
    if len(stamps) > MANY_RECORDINGS:
        add_parts(batch, results, name, stamps, lambda key: key[0], joined=True)
    else:
        batch.stream(name, results.pieces(name, list(stamps)))


def add_parts(
    batch: Batch,
    results: Results,
    name: str,
    stamps: Mapping[str, str],
    part_of: Callable[[str], str],
    joined: bool,
) -> None:
    done = sorted(key for key in stamps if key not in results.failures)
    for part, group in groupby(done, part_of):
        keys = list(group)
        stamp = hashlib.sha256(repr([(key, stamps[key]) for key in keys]).encode()).hexdigest()
        if results.fresh.intersection(keys) or not batch.keep(name, part, stamp):
            batch.stream(name, results.pieces(name, keys), part, stamp, joined)
    if not done:
        batch.add(name, [])
