"""Results in plain words."""

from typing import Any

from tapdata.models.answers import drivers

CLASSES = {"score_over_1": ("a score of 0 or 1", "a score over 1"), "diagnosis": ("a control", "a case")}


def estimate(prediction: dict[str, Any]) -> str:
    if prediction["abstain_reason"]:
        return f"no estimate; {prediction['abstain_reason']}."
    score, low, high = (prediction[name] for name in ("score", "set_low", "set_high"))
    if names := CLASSES.get(prediction["target"]):
        said = f"{names[score]}, with probability {prediction[f'probability_{score}']:.2f}"
        said += "; the other cannot be ruled out" * (low != high)
    else:
        said = f"score {score} (expected {prediction['expected_score']:.1f}"
        said += ")" if low is None else f"; conformal set {low}{f' to {high}' * (low != high)})"
    because = drivers(prediction["shap"])
    return f"the model estimates {said}." + (f" Moved most by {because}." if because else "")
