"""A model's card, in Markdown."""

import json
import re
from typing import Any

import pandas as pd

from tapdata.schema.vocabulary import STATISTICS

TARGETS = {
    "score": "the MDS-UPDRS score, 0 to 4",
    "score_over_1": "whether the MDS-UPDRS score is over 1",
    "diagnosis": "whether the person is a case (1) or a control (0)",
}
SHOWN = 10
SIMULATED = "It learned from simulated data, so its estimates say nothing about a patient."


def card(facts: dict[str, Any], shap: pd.DataFrame | None) -> str:
    """From the model's file, and its rows of `shap_values`."""
    params, held = facts["params"], facts["held_out"]
    counts = ", ".join(f"{count} of {label}" for label, count in enumerate(facts["label_counts"]))
    sections = [
        f"# Model {_text(facts['model'])} for {facts['task'].replace('_', ' ')}",
        f"Version `{facts['model_version']}`. It estimates {TARGETS[params['target']]}, with the estimator "
        f"{_text(params['estimator'])}. It is for research on cohorts like its own, "
        "and is no medical device.",
        *[SIMULATED] * facts.get("simulated", False),
        "## Training data",
        f"{sum(facts['label_counts'])} trials from {_text(', '.join(facts['sites']))}. Their labels: "
        f"{counts}."
        + " The model's file lists their ids and can hold their features, so share it as you would those."
        * bool(facts["trained_on"]),
        "## Held-out results",
        f"By {params['protocol'].replace('_', ' ')}, on {held['n_trials']} trials. "
        "The table `evaluation` has the intervals and the subgroups.",
        _figures(held),
        *(
            f"On {figures['n_trials']} trials of {_text(cohort)}, which it never saw:\n\n{_figures(figures)}"
            for cohort, figures in facts.get("tested_on", {}).items()
        ),
        "## Limits",
        "\n".join(
            [
                *([f"- {_text(facts['caveats'])}."] if facts.get("caveats") else []),
                f"- Its sets hold the label in about {params['coverage']:.0%} of trials like these, taken "
                "together. That does not carry over to one score or to another site.",
                "- It abstains on input unlike its training data, and on untrusted trials. "
                "A shift "
                "that stays within the training range goes unnoticed.",
            ]
        ),
    ]
    if shap is not None:
        sizes = shap.shap.abs().groupby(shap.feature_set + "." + shap.feature).mean().nlargest(SHOWN)
        sections += [
            "## Features that count most",
            _table("Feature", "Mean absolute SHAP", sizes.round(3).to_dict()),
        ]
    stated = {name: json.dumps(value) for name, value in params.items()} | facts["libraries"]
    return "\n\n".join([*sections, "## Settings and libraries", _table("Name", "Value", stated)]) + "\n"


def _figures(figures: dict[str, float]) -> str:
    names = STATISTICS | {
        "mae_best_constant": "Mean absolute error of the best constant",
        "mae_site_constant": "Mean absolute error of each site's own constant",
    }
    return _table(
        "Statistic", "Value", {names[name]: f"{figures[name]:.3f}" for name in figures if name in names}
    )


def _table(left: str, right: str, rows: dict[str, Any]) -> str:
    lines = (f"| {_text(name)} | {_text(str(value))} |" for name, value in rows.items())
    return "\n".join([f"| {left} | {right} |", "|---|---|", *lines])


def _text(text: str) -> str:
    """Users' names stay text."""
    return re.sub(r"[\\`*\[\]<>|&~$@#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)", r"\\\g<0>", " ".join(text.split()))
