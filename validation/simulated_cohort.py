"""Simulated features and scores, for checks of the models."""

import json

import numpy as np
import pandas as pd

from tapdata.models import saved
from tapdata.models.estimators.retap import NEEDS
from tapdata.models.inputs import TRACE_COLUMNS, Inputs, trace
from tapdata.models.portable_inputs import SCORE
from tapdata.models.training import train
from tapdata.schema.model import Model
from tapdata.schema.params import Params

FEW_TREES = {"n_trees": 12}


def simulated(n_people=40, seed=0, each=3):
    """Two features follow the score, and one is noise. Every other person is at the site b."""
    rng = np.random.default_rng(seed)
    people = np.repeat(np.arange(n_people), each)
    labels = rng.integers(0, 5, n_people)[people].astype(float)
    values = labels[:, None] * [1, -2, 0] + rng.normal(0, 1, (len(labels), 3))
    values[rng.random(len(values)) < 0.1, 0] = np.nan
    trials = pd.DataFrame(
        {
            "person": [f"p{person:04}" for person in people],
            "site_id": np.array(["a", "b"])[people % 2],
            "label": labels,
            "graded": labels,
            "amplitude_unit": "palm lengths",
            "age_years": 60.0,
            "sex": None,
            "flags": [[] for _ in people],
            "doubts": [[] for _ in people],
        },
        pd.Index([f"t{n:05}" for n in range(len(people))], name="trial_id"),
    )
    return Inputs(trials, values, [(f"set.{name}", None) for name in "abc"])


def relabelled(data, labels):
    labels = np.asarray(labels, float)
    return Inputs(data.trials.assign(label=labels, graded=labels), data.values, data.columns)


def with_values(data, values, names=None):
    names = names or [f"set.f{n}" for n in range(values.shape[1])]
    return Inputs(data.trials, values, [(name, None) for name in names])


def for_retap(data):
    """With the rule's features, of blocks that it leaves to the forest."""
    values = np.column_stack([np.tile([20.0, 1, 1], (len(data), 1)), data.values])
    return with_values(data, values, [*NEEDS, *(name for name, _ in data.columns)])


def with_prior(data):
    """With a stand-in for the bundled model's estimate, from the first feature."""
    values = np.column_stack([data.values, 0.7 + 0.6 * np.nan_to_num(data.values[:, 0])])
    return with_values(data, values, [*(name for name, _ in data.columns), SCORE])


def for_estimator(name, data):
    return {"retap": for_retap, "portable_prior": with_prior}.get(name, lambda same: same)(data)


def tapping(data, rates_hz):
    time_s = np.arange(0, 12, 0.02)
    taps = [np.arange(16) / rate for rate in rates_hz]
    rows = [trace(time_s, -np.cos(2 * np.pi * time_s / own[1]), own[:-1], own[1:]) for own in taps]
    return Inputs(data.trials, np.array(rows), TRACE_COLUMNS)


def run(data, **stated):
    return train("m", "finger_tapping", Model(**{"shap_orders": 0, **stated}), data)


def predictions(outcome):
    return outcome.tables["predictions"].set_index("trial_id").sort_index()


def through_a_file(outcome):
    return saved.Saved.read(json.dumps(saved.document(outcome, Params()), allow_nan=False).encode(), "m.json")
