"""Ordinal logistic regression: one classifier for each of "over 0" to "over 3"."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from tapdata.schema.vocabulary import SCORES

Array = NDArray[np.floating]
CERTAIN_LOGIT = 50.0


@dataclass(frozen=True)
class OrdinalLogistic:
    """A fitted model as plain numbers, so that it is saved as JSON and loading it runs no code."""

    fill: list[float]  # for missing values: each feature's training median
    centre: list[float]
    scale: list[float]
    weights: list[list[float]]
    intercepts: list[float]

    @classmethod
    def fit(cls, features: Array, scores: NDArray[np.integer], regularization: float) -> "OrdinalLogistic":
        imputer, scaler = SimpleImputer(strategy="median", keep_empty_features=True), StandardScaler()
        scaled = scaler.fit_transform(imputer.fit_transform(features))
        weights, intercepts = [], []
        for threshold in SCORES[:-1]:
            over = scores > threshold
            if over.all() or not over.any():
                weights.append([0.0] * features.shape[1])
                intercepts.append(CERTAIN_LOGIT if over.all() else -CERTAIN_LOGIT)
            else:
                fitted = _classifier(regularization).fit(scaled, over)
                weights.append(fitted.coef_[0].tolist())
                intercepts.append(float(fitted.intercept_[0]))
        return cls(
            imputer.statistics_.tolist(), scaler.mean_.tolist(), scaler.scale_.tolist(), weights, intercepts
        )

    def probabilities(self, features: Array) -> Array:
        scaled = (np.where(np.isnan(features), self.fill, features) - self.centre) / self.scale
        # The classifiers are fitted apart and may cross; sorting makes their chances one distribution.
        over = np.sort(expit(scaled @ np.transpose(self.weights) + self.intercepts), axis=1)[:, ::-1]
        return np.asarray(np.abs(np.diff(over, prepend=1, append=0)))


def _classifier(regularization: float) -> LogisticRegression:
    classifier = LogisticRegression(max_iter=5000)
    # scikit-learn 1.10 replaced C with its inverse.
    strength = {"alpha": regularization} if "alpha" in classifier.get_params() else {"C": 1 / regularization}
    return classifier.set_params(**strength)
