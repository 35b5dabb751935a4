"""Trials to features, with those that the sites computed themselves."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from tapdata.analysis import flow_subjects, imported_flow, set_names
from tapdata.errors import TapdataError
from tapdata.features import motor, sets
from tapdata.features.movement import movement_of
from tapdata.formats.source import Content
from tapdata.kinematics.trials import Trial
from tapdata.pipeline import listed
from tapdata.pipeline.executor import Workers
from tapdata.pipeline.measured import Stored, load_measuring_libraries, stored_recordings
from tapdata.pipeline.processes import Failure, Job
from tapdata.pipeline.results import Result, failure_row, fingerprint, results_of
from tapdata.plugins import Samples
from tapdata.schema.arrow import arrow_schema
from tapdata.schema.params import Params
from tapdata.schema.validation import checked
from tapdata.sites.imported import FEATURE_SET
from tapdata.store.views import connect, trial_ids
from tapdata.store.write import publishing

NO_TRIAL = "the features have no trial; see the reject of their recording."
MEASURED = "SELECT DISTINCT recording_id FROM trials WHERE start_s IS NOT NULL"


def run(study: Path, params: Params) -> None:
    study, stored, (units, imported) = study.resolve(), stored_recordings(study), listed.features(study)
    names = set_names(params, {one.recording.source.format for one in stored.values()})
    with connect(study) as connection:
        trials, excluded = trial_ids(connection), trial_ids(connection, "excluded_trials")
        measured = {key for (key,) in connection.execute(MEASURED).fetchall()}
        by_query = checked(
            "features", motor.compute(connection, params.features) if motor.NAME in names else []
        )
    files = {key: one for key, one in stored.items() if key in measured} if sets.choose(names) else {}
    with_flow = any(one.needs_flow for one in sets.choose(params.features.sets).values())
    settings = repr((params.taps, params.inertial, params.quality, params.features))
    stamps = {key: fingerprint(one.recording, one.facts, one.edits, settings) for key, one in files.items()}
    with results_of(study, "features") as results, publishing(study, "features") as batch:
        with Workers(study, params, forked=not with_flow) as workers:

            def job(key: str) -> Job:
                load_measuring_libraries()
                path = files[key].recording.path(study)
                return workers.for_file(path, _compute, study, files[key], params, with_flow)

            results.update(stamps, job, workers, "Computing features")
        given = [
            (row.trial_id, FEATURE_SET, *pair)
            for row in imported
            if row.trial_id in trials
            for pair in row.values.items()
        ]
        own = results.pieces("features", list(files))
        batch.stream("features", chain([by_query], own, [checked("features", _long(given))]))
        batch.stream("optical_flow", results.pieces("optical_flow", list(files)))
        described = {"feature_set": FEATURE_SET, "definition": "As the site computed it"}
        by_sites = (described | {"feature": name, "unit": unit} for name, unit in units.items())
        batch.add("feature_definitions", [*sets.definitions(names), *by_sites])
        lost = {
            (row.site_id, row.file, row.line): vars(row) | {"reason": NO_TRIAL}
            for row in imported
            if row.trial_id not in trials and row.trial_id not in excluded
        }
        failed = (
            failure_row(files[key].recording, failure) for key, failure in sorted(results.failures.items())
        )
        batch.add("rejects", [*lost.values(), *failed])


def _compute(study: Path, stored: Stored, params: Params, with_flow: bool) -> Result | Failure:
    recording, content = stored.recording, stored.content(study)
    chosen = sets.choose(set_names(params, [recording.source.format]))
    found = stored.trials(study, content, params)
    trials = {request: one.trial for request, one in found.items() if one.trial and not one.excluded}
    values, flows = [], [arrow_schema("optical_flow").empty_table()]
    own_flows = _flows(study, stored, content, list(trials.values()), with_flow)
    for (request, trial), flow in zip(trials.items(), own_flows, strict=True):
        trial_id, movement = recording.trial_id(request), movement_of(trial, request.task, flow, params)
        try:
            values += [(trial_id, *row) for row in sets.compute(chosen, movement)]
        except TapdataError as error:
            return Failure(str(error).rstrip("."))
        if flow:
            known = np.isfinite(flow.value)
            columns = [pa.repeat(trial_id, known.sum()), flow.time_s[known], flow.value[known]]
            flows.append(pa.table(columns, schema=arrow_schema("optical_flow")))
    return Result.of({}, features=_long(values), optical_flow=pa.concat_tables(flows))


def _flows(
    study: Path, stored: Stored, content: Content | None, trials: Sequence[Trial], from_video: bool
) -> list[Samples | None]:
    if from_video and stored.recording.source.format == "video" and (subjects := flow_subjects(trials)):
        from tapdata.pipeline.flow_cache import flows_of

        found = dict(zip(subjects, flows_of(study, stored.recording, list(subjects.values())), strict=True))
        return [found.get(place) for place in range(len(trials))]
    return [imported_flow(content, trial) for trial in trials]


def _long(rows: list[tuple[str, str, str, float | None]]) -> pa.Table:
    return pa.table([[row[place] for row in rows] for place in range(4)], schema=arrow_schema("features"))
