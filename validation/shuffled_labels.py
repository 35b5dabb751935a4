"""Every preset on simulated subjects whom the features identify, with labels that are dealt at random.

python validation/shuffled_labels.py

A leak between folds would let a model look its subject's label up.
"""

import numpy as np
from simulated_cohort import for_estimator, relabelled, simulated, tapping, with_values

from tapdata.models import estimators
from tapdata.models.inputs import Inputs
from tapdata.models.training import in_turn, train
from tapdata.pipeline.executor import Workers
from tapdata.schema.model import PRESETS, Model

N_PEOPLE = 24


def identifying(model: Model, seed: int = 1) -> Inputs:
    rng, data = np.random.default_rng(seed), simulated(N_PEOPLE, each=4)
    data = relabelled(data, rng.permutation(np.arange(N_PEOPLE) % min(model.n_classes, 4))[data.people])
    data = with_values(
        data, rng.normal(size=(N_PEOPLE, 12))[data.people] + rng.normal(0, 0.01, (len(data), 12))
    )
    if estimators.named(model.estimator).input == "signal":
        return tapping(data, rng.uniform(1.5, 5, N_PEOPLE)[data.people])
    return for_estimator(model.estimator, data)


def leaking(data: Inputs) -> Inputs:
    """As if each trial were another person's."""
    return Inputs(data.trials.assign(person=data.trials.index), data.values, data.columns)


def correlation(model: Model, data: Inputs, run=in_turn) -> float:
    rows = train("m", "finger_tapping", model, data, run=run).tables["predictions"]
    return np.corrcoef(rows.expected_score, rows.observed)[0, 1]


if __name__ == "__main__":
    print(f"Simulated, with {N_PEOPLE} subjects.")
    default = Model(preset="default", shap_orders=0)
    draws = [correlation(default, identifying(default, seed)) for seed in range(50)]
    print(f"default, over 50 draws of the labels: mean r {np.mean(draws):+.2f}, SD {np.std(draws):.2f}")
    with Workers() as workers:
        for name in PRESETS:
            model = Model(preset=name, permutations=0, shap_orders=0)
            print(
                f"{name}: r {correlation(model, identifying(model), workers.runner(name)):+.2f}", flush=True
            )
