"""The result of `analyze` as a short table, with one column a trial."""

import textwrap
from typing import Any

from tapdata.cli.text import aligned, printable
from tapdata.features.motor import FEATURES
from tapdata.report.measures import flag_heading, flag_text, measure_rows, trial_names
from tapdata.report.wording import estimate
from tapdata.schema.tasks import TASKS
from tapdata.schema.vocabulary import AUTO


def trial_table(file: str, task: str, trials: list[dict[str, Any]], all_features: bool = False) -> str:
    if task == AUTO:
        return _examination(file, trials, all_features)
    limb, words = TASKS[task].limb, task.replace("_", " ")
    if not trials:
        return f"{printable(file)}: a {limb} is in view, but none is tapping ({words})."
    names = trial_names(task, trials)
    rows = [["", "", *map(str.capitalize, names), ""], *measure_rows(trials)]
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
        f"{flag_heading(name, flag)} {flag_text(flag)} [{flag['flag']}]"
        for name, trial in zip(names, trials, strict=True)
        for flag in trial["quality"]
    ]
    table = aligned(rows, range(2, 2 + len(trials)))
    parts = [f"{printable(file)}: {words}", table, "\n".join(flags) or "No quality flags."]
    if "prediction" in trials[0]:
        lines = (
            f"{name.capitalize()}: {estimate(trial['prediction'])}"
            for name, trial in zip(names, trials, strict=True)
        )
        parts += [textwrap.fill(printable(line), 100) for line in (*lines, trials[0]["prediction"]["record"])]
    return "\n\n".join(parts)


def _examination(file: str, trials: list[dict[str, Any]], all_features: bool) -> str:
    """The bouts in time order, and then a table for each task."""
    if not trials:
        return f"{printable(file)}: no bout of any task was found. If there is one, state its task."
    rows = [
        [
            f"{one['start_s']:.1f}-{one['end_s']:.1f} s",
            one["side"],
            one["task"].replace("_", " "),
            str(len(one["taps"])),
            "yes" if one["trusted"] else "NO",
        ]
        for one in trials
    ]
    tables = (
        trial_table(file, task, [one for one in trials if one["task"] == task], all_features)
        for task in dict.fromkeys(one["task"] for one in trials)
    )
    return "\n\n".join(
        [aligned([["From, to", "Side", "Task", "Taps", "Trusted"], *rows], range(3, 4)), *tables]
    )
