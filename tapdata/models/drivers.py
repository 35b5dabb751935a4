"""The features that moved a prediction most, in words."""

from collections.abc import Mapping

N_DRIVERS = 3


def drivers(shap: Mapping[str, float]) -> str | None:
    """From each feature's SHAP value, the largest first."""
    return ", ".join(f"{name} {part:+.2f}" for name, part in list(shap.items())[:N_DRIVERS] if part) or None
