"""The mappings of known exports. What `site.yaml` states itself wins."""

from typing import Any

from tapdata.intake.table import Table
from tapdata.schema.site import RatingsMap
from tapdata.schema.vocabulary import GLOBAL_ITEM, TASKS

PPMI_ITEMS = dict(zip(("NP3FTAP", "NP3HMOV", "NP3PRSP", "NP3TTAP", "NP3LGAG"), TASKS, strict=True))
PPMI_SCORES = {
    f"{item}{side}": {"task": task, "side": side} for item, task in PPMI_ITEMS.items() for side in "RL"
} | {"NP3BRADY": {"task": GLOBAL_ITEM}}
# Where PDSTATE is empty, the name of the form may give the state. NUPDRS3A is the examination after a dose.
PPMI_FORMS = {"NUPDR3OF": "off", "NUPDR3ON": "on", "NUPDRS3A": "on", "NUPDRS3": "", "NUPDRDOSE3": ""}
COLUMNS = {
    "ppmi": {"subject": ["PATNO"], "visit": ["EVENT_ID"], "medication": ["PDSTATE", "PAG_NAME"]},
    # REDCap's exports of raw codes and of labels name their columns differently.
    "redcap": {
        "visit": ["redcap_event_name", "Event Name"],
        "round": ["redcap_repeat_instance", "Repeat Instance"],
    },
}


def preset_titles(preset: str | None) -> list[str]:
    """Titles by which to find the header."""
    titles = [title for names in COLUMNS.get(preset or "", {}).values() for title in names]
    return [*titles, *PPMI_SCORES] if preset == "ppmi" else titles


def with_preset(stated: RatingsMap, table: Table) -> RatingsMap:
    if stated.preset is None:
        return stated
    own = {*stated.columns, *stated.templates, *stated.pattern_fields(), *stated.constants}
    columns = {
        name: present
        for name, titles in COLUMNS[stated.preset].items()
        if (present := [title for title in titles if table.find(title) is not None])
    }
    changes: dict[str, Any] = {"constants": {"rater": stated.preset} | stated.constants}
    if stated.preset == "redcap":
        columns["subject"] = table.titles[:1]  # The record id is the first column, whatever its name.
    else:
        found = {title: rated for title, rated in PPMI_SCORES.items() if table.find(title) is not None}
        changes["scores"] = stated.scores or found
        changes["values"] = stated.values | {"medication": PPMI_FORMS | stated.values.get("medication", {})}
    changes["columns"] = {
        name: titles for name, titles in columns.items() if name not in own
    } | stated.columns
    return stated.model_copy(update=changes)
