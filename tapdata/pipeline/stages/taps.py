"""Keypoints to trials, their signals, taps and quality flags."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pyarrow as pa

from tapdata.analysis import quality_rows, tap_rows
from tapdata.kinematics.trials import Trial
from tapdata.measuring import absence
from tapdata.pipeline.measured import measured
from tapdata.schema.params import Params
from tapdata.schema.validation import arrow_schema, to_arrow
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
                signals.append(_signal_rows(key["trial_id"], trial))
    with publishing(study, "taps") as batch:
        batch.add("signals", pa.concat_tables(signals).combine_chunks())
        for name in ("trials", "taps", "quality", "rejects"):
            batch.add(name, rows[name])


def _signal_rows(trial_id: str, trial: Trial) -> pa.Table:
    time_s, value, bridged = trial.samples()
    names = (pa.repeat(name, len(time_s)) for name in (trial_id, trial.signal.name if trial.signal else ""))
    return pa.table([*names, time_s, value, bridged], schema=arrow_schema("signals"))
