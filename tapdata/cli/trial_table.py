"""The result of `analyze` as a short table, with one column a trial."""

import textwrap
from itertools import groupby
from typing import Any

from tapdata.cli.text import aligned, printable
from tapdata.features.motor import FEATURES
from tapdata.kinematics.tasks import DEFINITIONS
from tapdata.plugins import Feature
from tapdata.schema.vocabulary import HEIGHTS, PALM_LENGTHS, UNKNOWN_UNIT

HEADINGS = {
    "hypokinesia": "Size",
    "bradykinesia": "Rhythm",
    "hypo_and_bradykinesia": "Speed",
    "sequence_effect": "Sequence effect",
    "hesitation_halts": "Hesitations",
}
# How a unit is shown, and the factor to it.
SHOWN = {
    UNKNOWN_UNIT: ("signal units", 1),
    HEIGHTS: ("% of height", 100),
    f"{HEIGHTS} squared": ("(% of height)²", 1e4),
}
OF_IMPACTS = [
    Feature("iti_mean", "Mean interval", "s", "bradykinesia"),
    Feature("raise_velocity_mean", "Mean raise velocity", "m/s", "hypo_and_bradykinesia"),
    Feature("impact_rms_mean", "Mean impact", "g", "hypo_and_bradykinesia"),
    Feature("raise_velocity_decrement", "Raise velocity change a second", "m/s", "sequence_effect"),
    Feature("impact_rms_decrement", "Impact change a second", "g", "sequence_effect"),
    Feature("iti_cv", "Variation of interval", None, "hesitation_halts"),
    Feature("impact_rms_cv", "Variation of impact", None, "hesitation_halts"),
    Feature("interruptions", "Interruptions", None, "hesitation_halts"),
]


def trial_table(file: str, task: str, trials: list[dict[str, Any]], all_features: bool = False) -> str:
    limb, words = DEFINITIONS[task].limb, task.replace("_", " ")
    if not trials:
        return f"{printable(file)}: a {limb} is in view, but none is tapping ({words})."
    unit, factor = SHOWN.get(trials[0]["amplitude_unit"], (trials[0]["amplitude_unit"], 1))
    names = [f"{trial['side'] or ''} {limb}".strip() for trial in trials]
    if len(set(names)) < len(names):
        names = [f"{name}, block {names[: place + 1].count(name)}" for place, name in enumerate(names)]
    rows = [
        ["", "", *map(str.capitalize, names), ""],
        ["Taps", "Count", *(str(len(trial["taps"])) for trial in trials), ""],
        ["", "From, to", *(f"{trial['start_s']:.1f}-{trial['end_s']:.1f}" for trial in trials), "s"],
        ["", "Rate", *(_rate(trial["features"]["interval_mean_s"]) for trial in trials), "taps/s"],
    ]
    # An accelerometer shows no position, so it has its own measures.
    shown = (
        OF_IMPACTS if unit == "g" and any("block_taps" in trial["features"] for trial in trials) else FEATURES
    )
    for deficit, features in groupby(shown, lambda feature: feature.deficit):
        for place, feature in enumerate(features):
            own_unit = feature.unit or ""
            scale = factor if PALM_LENGTHS in own_unit else 1
            values = [_value(feature, trial["features"].get(feature.name), scale) for trial in trials]
            heading = "" if place else HEADINGS[str(deficit)]
            rows.append([heading, feature.definition, *values, own_unit.replace(PALM_LENGTHS, unit)])
    if all_features:
        others = dict.fromkeys(name for trial in trials for name in list(trial["features"])[len(FEATURES) :])
        for place, name in enumerate(others):
            known = (trial["features"].get(name) for trial in trials)
            rows.append(
                [
                    "" if place else "Other sets",
                    name,
                    *("-" if one is None else f"{one:.4g}" for one in known),
                    "",
                ]
            )
    flags = [
        f"Check the {name}: {flag['detail']} [{flag['flag']}]"
        for name, trial in zip(names, trials, strict=True)
        for flag in trial["quality"]
    ]
    table = aligned(rows, range(2, 2 + len(trials)))
    parts = [f"{printable(file)}: {words}", table, "\n".join(flags) or "No quality flags."]
    if "prediction" in trials[0]:
        from tapdata.report.wording import estimate

        lines = (
            f"{name.capitalize()}: {estimate(trial['prediction'])}"
            for name, trial in zip(names, trials, strict=True)
        )
        parts += [textwrap.fill(printable(line), 100) for line in (*lines, trials[0]["prediction"]["record"])]
    return "\n\n".join(parts)


def _rate(interval_s: float | None) -> str:
    return "-" if interval_s is None else f"{1 / interval_s:.2f}"


def _value(feature: Feature, value: float | None, scale: float) -> str:
    if value is None:
        return "-"
    if feature.name.endswith("_cv"):
        return f"{value:.0%}"
    if feature.deficit == "sequence_effect":
        return f"{value * scale:+z.3f}"
    return f"{value * scale:.2f}" if feature.unit else f"{value:.0f}"
