"""A saved model's estimates for one recording's trials."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tapdata.entry_points import FEATURE_SETS, registered
from tapdata.errors import TapdataError
from tapdata.features import motor
from tapdata.kinematics.trials import Trial
from tapdata.models import locate
from tapdata.models.answers import answers
from tapdata.models.inputs import TRACE_COLUMNS, Inputs, trace
from tapdata.schema.params import Params


class Scorer:
    def __init__(self, model: str | os.PathLike[str], study: str | os.PathLike[str], task: str) -> None:
        self.model = locate.for_task(locate.find(model, study), task)
        self.as_signal = self.model.columns == TRACE_COLUMNS
        needed = set() if self.as_signal else {name.partition(".")[0] for name, _ in self.model.columns}
        self.feature_sets = sorted(needed & {motor.NAME, *registered(FEATURE_SETS)})
        if needed and not self.feature_sets:
            raise TapdataError(
                f"{self.model.source} needs the features of {' and '.join(sorted(needed))}, which tapdata "
                "cannot measure in a recording."
            )

    def settings(self, params: Params, stated: bool) -> Params:
        """Taps are found as for the model's training, unless the user stated settings."""
        if not stated:
            return self.model.measuring(params, ["taps", "inertial"])
        self.model.warn_if_measured_otherwise(self.model.measuring(params, ["features"]))
        return params

    def predict(
        self, trials: Sequence[Trial], values: Sequence[Mapping[str, float | None]]
    ) -> list[dict[str, Any]]:
        """`values` has each trial's features by set.name."""
        facts = pd.DataFrame(
            {
                "site_id": None,
                "amplitude_unit": [trial.amplitude_unit for trial in trials],
                "flags": [sorted(trial.flags) for trial in trials],
            }
        )
        if self.as_signal:
            data = Inputs(
                facts, np.reshape(list(map(_trace, trials)), (-1, len(TRACE_COLUMNS))), TRACE_COLUMNS
            )
        else:
            data = Inputs.of(facts, pd.DataFrame(values, dtype=float), self.model.columns)
        return [answer | {"record": self.model.record} for answer in answers(self.model, data).values()]


def _trace(trial: Trial) -> Any:
    time_s, value, _ = trial.samples()
    taps = [(tap.start_s, tap.end_s) for tap in trial.taps if not np.isnan(tap.amplitude)]
    return trace(time_s, value, *np.reshape(taps, (-1, 2)).T)
