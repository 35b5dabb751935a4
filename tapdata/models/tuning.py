"""Choosing a model's settings by their loss in the inner folds."""

from collections.abc import Callable
from itertools import product
from typing import Any

from tapdata.models.estimators import settings_of
from tapdata.plugins import Estimator, Setting
from tapdata.schema.model import Model

Settings = dict[str, Any]
RANDOM_TRIALS = 5  # before Optuna's sampler follows the losses


def choose(
    params: Model, estimator: Estimator, loss: Callable[[Settings], float]
) -> tuple[Settings, Settings]:
    """All the settings, and those of them that were tuned.

    Every listed `select` and `pca` is tried. Optuna then starts from the best, and may change them too.
    """
    steps = {"select": params.select, "pca": params.pca}
    listed = {name: values for name, values in steps.items() if isinstance(values, tuple)}
    grid = [
        settings_of(params) | steps | dict(zip(listed, values, strict=True))
        for values in product(*listed.values())
    ]
    best = min(grid, key=loss) if len(grid) > 1 else grid[0]
    free = {
        name: setting
        for name, setting in estimator.settings.items()
        if params.tune and setting.tuned and name not in params.settings
    }
    if free:
        best = min(best, _search(params, best, free, listed, loss), key=loss)
    return best, {name: best[name] for name in (*free, *listed)}


def _search(
    params: Model,
    start: Settings,
    free: dict[str, Setting],
    listed: dict[str, tuple[int, ...]],
    loss: Callable[[Settings], float],
) -> Settings:
    import optuna

    def objective(trial: Any) -> float:
        for name, one in free.items():
            suggest = trial.suggest_int if isinstance(one.low, int) else trial.suggest_float
            suggest(name, one.low, one.high, log=one.low > 0)
        for name, values in listed.items():
            trial.suggest_categorical(name, values)
        return loss(start | trial.params)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=params.seed)
    )
    inside = {name: min(max(start[name], one.low), one.high) for name, one in free.items()}
    study.enqueue_trial(inside | {name: start[name] for name in listed})
    study.optimize(objective, params.tune)
    return start | dict(study.best_params)
