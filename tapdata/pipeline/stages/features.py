"""Trials to features, with those that the sites computed themselves."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from tapdata.analysis import flow_subjects, imported_flow, set_names
from tapdata.features import motor, sets
from tapdata.features.movement import movement_of
from tapdata.intake.imported import FEATURE_SET
from tapdata.pipeline import cache, flow_cache
from tapdata.pipeline.executor import run_all
from tapdata.pipeline.measured import Measured, measured
from tapdata.pipeline.stages.ingest import listed_features, listed_recordings
from tapdata.plugins import FeatureSet, Samples
from tapdata.schema.params import Params
from tapdata.schema.validation import arrow_schema, to_arrow
from tapdata.store.views import connect, trial_ids
from tapdata.store.write import publishing

NO_TRIAL = "the features have no trial; see the reject of their recording."


def run(study: Path, params: Params) -> None:
    units, imported = listed_features(study)
    names = set_names(params, {item.source.format for item in listed_recordings(study)})
    definitions = [
        {"feature_set": FEATURE_SET, "feature": name, "unit": unit, "definition": "As the site computed it"}
        for name, unit in units.items()
    ]
    values, flows = _by_trial(study, sets.choose(names), params)
    with connect(study) as connection, publishing(study, "features") as batch:
        trials = trial_ids(connection)
        if motor.NAME in names:
            values.insert(0, to_arrow("features", motor.compute(connection, params.features)))
        given = [
            (row.trial_id, FEATURE_SET, *pair)
            for row in imported
            if row.trial_id in trials
            for pair in row.values.items()
        ]
        batch.add("feature_definitions", [*sets.definitions(names), *definitions])
        batch.add("features", pa.concat_tables([*values, _long(given)]).combine_chunks())
        batch.add("optical_flow", pa.concat_tables([to_arrow("optical_flow", []), *flows]))
        lost = {
            (row.site_id, row.file, row.line): vars(row) for row in imported if row.trial_id not in trials
        }
        batch.add("rejects", [row | {"reason": NO_TRIAL} for row in lost.values()])


def _by_trial(
    study: Path, chosen: Mapping[str, FeatureSet], params: Params
) -> tuple[list[pa.Table], list[pa.Table]]:
    """Parts of `features` and of `optical_flow`."""
    from_video = any(one.needs_flow for one in sets.choose(params.features.sets).values())
    if from_video:
        jobs = {job[0]: job for job in _flow_jobs(study, params) if not cache.is_whole(job[0])}
        run_all(flow_cache.fill, list(jobs.values()), "Optical flow")
    values, flows = [], []
    for item in measured(study, params, "Computing features") if chosen else ():
        for (request, trial), flow in zip(item.trials.items(), _flows(study, item, from_video), strict=True):
            if trial:
                trial_id, movement = (
                    item.recording.trial_id(request),
                    movement_of(trial, request.task, flow, params),
                )
                values.append(_long([(trial_id, *row) for row in sets.compute(chosen, movement)]))
                if flow:
                    known = np.isfinite(flow.value)
                    columns = [pa.repeat(trial_id, known.sum()), flow.time_s[known], flow.value[known]]
                    flows.append(pa.table(columns, schema=arrow_schema("optical_flow")))
    return values, flows


def _flow_jobs(study: Path, params: Params) -> Iterator[tuple[Path, Path, object]]:
    for item in measured(study, params, "Finding the hands", "video"):
        if subjects := list(flow_subjects(list(item.trials.values())).values()):
            yield (
                flow_cache.entry_path(study, item.recording.sha256, subjects),
                item.recording.path(study),
                subjects,
            )


def _flows(study: Path, item: Measured, from_video: bool) -> list[Samples | None]:
    """One for each of the recording's requests."""
    trials = list(item.trials.values())
    if item.recording.source.format == "video" and from_video and (subjects := flow_subjects(trials)):
        entry = flow_cache.entry_path(study, item.recording.sha256, list(subjects.values()))
        found = dict(zip(subjects, flow_cache.load(entry), strict=True))
        return [found.get(place) for place in range(len(trials))]
    return [imported_flow(item.content, trial) if trial else None for trial in trials]


def _long(rows: list[tuple[str, str, str, float | None]]) -> pa.Table:
    return pa.table([[row[place] for row in rows] for place in range(4)], schema=arrow_schema("features"))
