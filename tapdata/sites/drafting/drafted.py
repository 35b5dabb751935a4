"""What is known while a table is mapped: the recordings, and the fields that its part gives so far."""

from collections import defaultdict
from dataclasses import dataclass, field

from tapdata.sheets.phrases import value_of
from tapdata.sites.drafting.document import Part
from tapdata.sites.drafting.paths import THERAPIES
from tapdata.sites.drafting.tables import Block
from tapdata.sites.lookup import occasion_key


@dataclass
class Recorded:
    """What the recordings are of, a row a file."""

    rows: list[dict[str, str]] = field(default_factory=list)

    def values(self, name: str) -> set[str]:
        return {row[name] for row in self.rows if row.get(name)}

    @property
    def therapies(self) -> list[str]:
        return [name for name in THERAPIES if self.values(name)]

    def differ_in(self, name: str, subjects: set[str]) -> list[str]:
        """Its values, if any of these subjects has several."""
        own: dict[str, dict[object, str]] = defaultdict(dict)
        for row in self.rows:
            if row.get(name) and row.get("subject") in subjects:
                own[row["subject"]][occasion_key((row[name], None, None))] = row[name]
        return sorted(self.values(name)) if any(len(texts) > 1 for texts in own.values()) else []


@dataclass
class Drafted:
    block: Block
    part: Part
    subjects: list[str]  # of each row
    places: dict[str, int]
    assumed: set[str] = field(default_factory=set)  # constants that only another table made necessary

    @property
    def given(self) -> set[str]:
        sections = self.part.sections
        own = {name for key in ("columns", "templates", "constants") for name in sections[key]}
        own |= {"subject", "side"} if sections["patterns"] else set()
        own |= {name for fields in sections["scores"].values() for name in fields}
        if "task" in self.places and any(value_of(text, "side") for text in self.block.cells("task")):
            own.add("side")
        if own & THERAPIES.keys():
            own |= {
                name
                for name in THERAPIES
                for text in self.block.cells("state")
                if text.count(" ") and value_of(text, name)
            }
        return own
