"""Recordings that are in a study twice, under other names or at other sites."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

from tapdata.intake.imported import Imported
from tapdata.intake.recording import Recording

# Two rows are one if all the features that they share agree, and so many of those have four or more digits.
MIN_TELLING_VALUES = 3


def same_files(recordings: Sequence[Recording]) -> Iterator[tuple[Recording, Recording]]:
    """Each copy, with the first that it equals. One video may rightly be saved once for each side."""
    seen: dict[str, list[Recording]] = defaultdict(list)
    for recording in recordings:
        if recording.source.format != "features":
            clashing = [other for other in seen[recording.sha256] if not _complementary(recording, other)]
            if clashing:
                yield recording, clashing[0]
            else:
                seen[recording.sha256].append(recording)


def same_features(rows: Sequence[Imported]) -> Iterator[tuple[Imported, Imported]]:
    """Each copy, with the first that it equals."""
    by_names: dict[frozenset[str], list[int]] = defaultdict(list)
    for n, row in enumerate(rows):
        by_names[frozenset(row.values)].append(n)
    originals: dict[int, int] = {}
    for one, other in combinations_with_replacement(by_names, 2):
        shared = sorted(one & other)
        first: dict[tuple[str, ...], int] = {}
        for n in sorted({*by_names[one], *by_names[other]}) if len(shared) >= MIN_TELLING_VALUES else []:
            # To six digits, which every program keeps when it saves a table.
            key = tuple(
                "" if (value := rows[n].values[name]) is None else f"{value + 0:.5e}" for name in shared
            )
            telling = {text for text in key if len(text.partition("e")[0].strip("-0")) > 4}
            if len(telling) >= MIN_TELLING_VALUES and (original := first.setdefault(key, n)) != n:
                originals[n] = min(original, originals.get(n, original))
    return ((rows[n], rows[original]) for n, original in sorted(originals.items()))


def _complementary(one: Recording, other: Recording) -> bool:
    return (one.site_id, one.subject_id, one.occasion) == (
        other.site_id,
        other.subject_id,
        other.occasion,
    ) and not any(
        (a.task, a.side) == (b.task, b.side) and a.overlaps(b) for a in one.requests for b in other.requests
    )
