"""The result of `analyze` as a short table, with one column a trial."""

from typing import Any

from tapdata.cli.text import aligned, printable
from tapdata.features.motor import BY_DEFICIT, Feature
from tapdata.schema.vocabulary import PALM_LENGTHS, UNKNOWN_UNIT

HEADINGS = {
    "hypokinesia": "Size",
    "bradykinesia": "Rhythm",
    "hypo_and_bradykinesia": "Speed",
    "sequence_effect": "Sequence effect",
    "hesitation_halts": "Hesitations",
}


def trial_table(file: str, trials: list[dict[str, Any]]) -> str:
    if not trials:
        return f"{printable(file)}: a hand is in view, but none is tapping."
    unit = trials[0]["amplitude_unit"]
    unit = "signal units" if unit == UNKNOWN_UNIT else unit
    rows = [
        ["", "", *(_limb(trial).capitalize() for trial in trials), ""],
        ["Taps", "Count", *(str(len(trial["taps"])) for trial in trials), ""],
        ["", "From, to", *(f"{trial['start_s']:.1f}-{trial['end_s']:.1f}" for trial in trials), "s"],
        ["", "Rate", *(_rate(trial["features"]["interval_mean_s"]) for trial in trials), "taps/s"],
    ]
    for deficit, features in BY_DEFICIT.items():
        for feature in features:
            heading = HEADINGS[deficit] if feature is features[0] else ""
            values = [_value(feature, trial["features"][feature.feature]) for trial in trials]
            rows.append(
                [heading, feature.definition, *values, (feature.unit or "").replace(PALM_LENGTHS, unit)]
            )
    flags = [
        f"Check the {_limb(trial)}: {flag['detail']} [{flag['flag']}]"
        for trial in trials
        for flag in trial["quality"]
    ]
    title = f"{printable(file)}: {trials[0]['task'].replace('_', ' ')}"
    return "\n\n".join(
        [title, aligned(rows, range(2, 2 + len(trials))), "\n".join(flags) or "No quality flags."]
    )


def _limb(trial: dict[str, Any]) -> str:
    limb = {"toe_tapping": "foot", "leg_agility": "leg"}.get(trial["task"], "hand")
    return f"{trial['side'] or ''} {limb}".strip()


def _rate(interval_s: float | None) -> str:
    return "-" if interval_s is None else f"{1 / interval_s:.2f}"


def _value(feature: Feature, value: float | None) -> str:
    if value is None:
        return "-"
    if feature.feature.endswith("_cv"):
        return f"{value:.0%}"
    if "slope" in feature.feature:
        return f"{value:+z.3f}"
    return f"{value:.2f}" if feature.unit else f"{value:.0f}"
