"""Fitting a model to some trials. Nothing but those trials enters it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tapdata.models import calibration, estimators, protocols, sites, tuning
from tapdata.models.domain import Domain
from tapdata.models.fitted import Core, Fitted
from tapdata.models.inputs import Array, Inputs
from tapdata.models.steps import Steps, smote
from tapdata.plugins import Estimator, Training
from tapdata.schema.model import Model

Settings = Mapping[str, Any]  # the estimator's, with `select` and `pca`


def fit(params: Model, data: Inputs) -> tuple[Fitted, dict[str, float]]:
    """The model, and the settings that tuning chose.

    Inner folds give held-out outputs of the training trials. These choose the settings, calibrate the
    probabilities and size the conformal sets.
    """
    estimator = estimators.named(params.estimator)
    folds = protocols.stratified(data, params.inner_folds, params.seed) if data.people.any() else []
    inner = [(_fitter(estimator, params, data[fold.seen]), data[fold.tested]) for fold in folds]
    labels = np.concatenate([np.empty(0, int), *(tested.labels for _, tested in inner)])
    tried: dict[str, tuple[Array, Array | None]] = {}

    def held_out(settings: Settings) -> tuple[Array, Array | None]:
        if (key := repr(sorted(settings.items()))) not in tried:
            none = calibration.constant_output(estimator.output, 0, params.n_classes, 0)
            parts = [fitter(settings).output(estimator, tested) for fitter, tested in inner]
            output = np.concatenate([none, *parts])
            tried[key] = output, calibration.fit_link(estimator.output, output, labels, params.n_classes)
        return tried[key]

    def loss(settings: Settings) -> float:
        output, link = held_out(settings)
        chances = calibration.probabilities(estimator.output, link, output)
        return calibration.ranked_probability_score(chances, labels) if inner else 0.0

    settings, tuned = tuning.choose(params, estimator, loss)
    output, link = held_out(settings)
    model = Fitted(params, _fitter(estimator, params, data)(settings), link)
    chances = model.chances(output)
    limit = calibration.conformal_limit(chances, model.scores(chances), labels, params.coverage)
    domain = Domain.of(data, sites.harmonized(model.core.combat, data))
    return replace(model, conformal_limit=limit, domain=domain), tuned


def _fitter(estimator: Estimator, params: Model, data: Inputs) -> Callable[[Settings], Core]:
    """What the settings do not change is fitted once."""
    combat = sites.fit_combat(data, params.covariates) if params.harmonize else None
    values, labels = sites.harmonized(combat, data), data.labels
    counts = np.bincount(labels, minlength=params.n_classes)
    names = [name for name, _ in data.columns]
    whole = Training(
        values, labels, params.n_classes, data.trials.graded.to_numpy(), data.people, names, params.seed
    )
    prepare = (
        None if estimator.input == "signal" else Steps.fitter(values, labels, estimator.input, params.seed)
    )

    def fit_with(settings: Settings) -> Core:
        steps, training = prepare and prepare(settings["select"], settings["pca"]), whole
        if not np.ptp(labels) or (steps and not len(steps.kept)):
            return Core(combat, steps, None, counts)
        if steps:
            prepared = steps.projected(steps.scaled(values))
            own = [f"component.{n}" for n in range(prepared.shape[1])]
            own = own if settings["pca"] else [names[place] for place in steps.kept]
            training = replace(whole, values=prepared, names=own)
        training = smote(training) if params.smote else training
        learned = estimator.fit(training, {name: settings[name] for name in estimator.settings})
        return Core(combat, steps, learned, np.bincount(training.labels, minlength=params.n_classes))

    return fit_with
