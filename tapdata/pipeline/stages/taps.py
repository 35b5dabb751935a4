"""Keypoints to trials, their signals, taps and quality flags."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from tapdata.analysis import quality_rows, tap_rows
from tapdata.kinematics.trials import Trial
from tapdata.measuring import absence
from tapdata.pipeline.measured import measured
from tapdata.schema.params import Params
from tapdata.schema.validation import to_arrow
from tapdata.store.write import publishing


def run(study: Path, params: Params) -> None:
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    signals = [to_arrow("signals", [])]
    for item in measured(study, params, "Measuring taps"):
        recording = item.recording
        for request, trial in item.trials.items():
            if item.content and trial is None:
                rows["rejects"].append({**vars(recording), "reason": absence(request, item.content, params)})
                continue
            key = {"trial_id": recording.trial_id(request)}
            found = vars(trial) if trial else {}
            rows["trials"].append(
                vars(recording) | vars(request) | found | key | {"recording_id": recording.recording_id}
            )
            if item.duplicate_of:
                detail = f"The same content is in the recording {item.duplicate_of}."
                rows["quality"].append(key | {"flag": "duplicate", "detail": detail})
            if trial:
                rows["taps"] += (key | row for row in tap_rows(trial))
                rows["quality"] += (key | row for row in quality_rows(trial))
                signals.append(to_arrow("signals", (key | row for row in _signal_rows(trial))))
    with publishing(study, "taps") as batch:
        batch.add("signals", pa.concat_tables(signals).combine_chunks())
        for name in ("trials", "taps", "quality", "rejects"):
            batch.add(name, rows[name])


def _signal_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    if trial.signal is None:
        return
    for stretch in trial.signal.stretches:
        samples = stretch.time_s.tolist(), stretch.at(stretch.time_s).tolist(), stretch.bridged.tolist()
        for time_s, value, bridged in zip(*samples, strict=True):
            if trial.start_s <= time_s <= trial.end_s:
                yield {"signal": trial.signal.name, "time_s": time_s, "value": value, "bridged": bridged}
