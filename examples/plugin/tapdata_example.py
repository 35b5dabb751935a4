"""A reader, a feature set and an estimator. pyproject.toml registers them; nothing else is needed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tapdata.plugins import (
    Estimator,
    Feature,
    FeatureSet,
    InputError,
    Movement,
    Reader,
    Samples,
    Source,
    Training,
)


def read(path: Path, source: Source) -> Samples:
    """A NumPy file with two rows: seconds, and values."""
    try:
        time_s, value = np.load(path).astype(float)
    except (ValueError, EOFError) as error:
        raise InputError(path, "it must hold two rows of numbers: seconds, and values.") from error
    return Samples(time_s, value)


def ends(movement: Movement) -> dict[str, float]:
    sizes = movement.taps["amplitude"]
    return {"last_over_first": sizes[-1] / sizes[0]} if len(sizes) > 1 else {}


def fit(training: Training, settings: Mapping[str, Any]) -> dict[str, Any]:
    classes = np.unique(training.labels)
    means = np.array([training.values[training.labels == label].mean(axis=0) for label in classes])
    return {"classes": classes, "means": means}


def predict(learned: dict[str, Any], values: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(values[:, None] - learned["means"], axis=-1)
    return learned["classes"][distances.argmin(axis=1)].astype(float)


READER = Reader("signal", recognizes=lambda path, first_lines: path.suffix == ".npy", read=read)
FEATURE_SET = FeatureSet([Feature("last_over_first", "The last tap's size over the first's")], ends)
ESTIMATOR = Estimator(fit, predict, output="position")
