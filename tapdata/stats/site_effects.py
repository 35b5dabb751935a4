"""How features differ between sites, before and after ComBat."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tapdata.schema.params import Harmonize
from tapdata.stats.association import association
from tapdata.stats.blocks import Block
from tapdata.stats.combat import ComBat

Rows = Iterator[dict[str, Any]]
FOLDS = 5
TREES, MAX_TRIALS_A_TREE = 60, 2000


def harmonize(block: Block, params: Harmonize) -> pd.DataFrame:
    """The block's own features after ComBat. NaN at a site that is not one of the block's."""
    frame = block.for_combat(params.covariates, block.own)
    combat = ComBat(covariates=params.covariates).fit(frame[block.trials.counted])
    harmonized = combat.transform(frame[frame.site_id.isin(block.sites)])
    return harmonized.set_axis(block.own, axis=1).reindex(frame.index)


def side_by_side(block: Block, harmonized: pd.DataFrame) -> pd.DataFrame:
    """Rows of `harmonized`."""
    both = pd.DataFrame({"raw": block.values[block.own].stack(), "harmonized": harmonized.stack()})
    return (
        both.dropna(subset="raw")
        .rename_axis(["trial_id", "feature"])
        .reset_index()
        .assign(feature_set=block.feature_set)
    )


def effects(block: Block, harmonized: pd.DataFrame) -> Rows:
    """Rows of `site_effects`."""
    trials = block.trials[block.trials.counted]
    for version, values in (("raw", block.values), ("harmonized", harmonized)):
        for feature in block.own:
            known = trials.assign(value=values[feature]).dropna(subset="value")
            n, mean, sd = (known.groupby("site_id").value.agg(name) for name in ("count", "mean", "std"))
            within = np.sqrt(np.average(sd**2, weights=n - 1))
            for site, own in known.groupby("site_id"):
                others = known.value[known.site_id != site].mean()
                yield {
                    "task": block.task,
                    "feature_set": block.feature_set,
                    "feature": feature,
                    "site_id": site,
                    "version": version,
                    "n": n[site],
                    "mean": mean[site],
                    "sd": sd[site],
                    "shift": (mean[site] - others) / within if within > 1e-9 * mean.abs().max() else None,
                    **association(own.value.to_numpy(), own.score.to_numpy(float), own.person.to_numpy()),
                }


def detection(block: Block, params: Harmonize) -> Rows:
    """Rows of `site_detection`, among the sites that have a subject for each fold."""
    trials = block.trials[block.trials.counted]
    trials = trials[trials.groupby("site_id").person.transform("nunique") >= FOLDS]
    if trials.site_id.nunique() < 2:
        return
    frame = block.for_combat(params.covariates, block.values.columns).loc[trials.index]
    fold, sites = _folds(trials, params.seed), trials.site_id.to_numpy(str)
    guesses: dict[tuple[str, str], Any] = {}
    for held_out in (fold == n for n in np.unique(fold)):
        combat = ComBat(covariates=params.covariates).fit(frame[~held_out])
        for version, values in (("raw", frame[combat.features_]), ("harmonized", combat.transform(frame))):
            scaling = make_pipeline(
                SimpleImputer(strategy="median", keep_empty_features=True), StandardScaler()
            )
            seen, unseen = scaling.fit_transform(values[~held_out]), scaling.transform(values[held_out])
            classifiers = {
                "linear": LogisticRegression(class_weight="balanced", max_iter=2000),
                "forest": RandomForestClassifier(
                    TREES,
                    class_weight="balanced",
                    max_samples=min(len(seen), MAX_TRIALS_A_TREE),
                    random_state=params.seed,
                ),
            }
            for name, classifier in classifiers.items():
                guessed = guesses.setdefault((name, version), np.empty_like(sites))
                guessed[held_out] = classifier.fit(seen, sites[~held_out]).predict(unseen)
    for (name, version), guessed in guesses.items():
        yield {
            "task": block.task,
            "feature_set": block.feature_set,
            "sites": " / ".join(sorted(set(sites))),
            "classifier": name,
            "version": version,
            "balanced_accuracy": balanced_accuracy_score(sites, guessed),
            "chance": 1 / len(set(sites)),
            "n": len(sites),
            "n_features": block.values.shape[1],
        }


def _folds(trials: pd.DataFrame, seed: int) -> Any:
    """Each site's people are dealt in turn, so that every fold has every site."""
    people = trials.drop_duplicates("person").sample(frac=1, random_state=seed).set_index("person")
    return trials.person.map(people.groupby("site_id").cumcount() % FOLDS).to_numpy()
