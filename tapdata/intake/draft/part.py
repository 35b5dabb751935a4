"""One table's part of a drafted `site.yaml`, and its text."""

import io
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML

SECTIONS = ("columns", "patterns", "constants", "values", "scores")


@dataclass
class Part:
    kind: str  # recordings, features or ratings
    name: str  # of its table, or the pattern of its files
    settings: dict[str, Any]
    sections: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    given: set[str] = field(default_factory=set)  # the fields that it has a source for
    doubts: list[str] = field(default_factory=list)
    # Lines that are written as comments, for the user to finish: section, key and example.
    open_lines: list[tuple[str, str, Any]] = field(default_factory=list)

    def leave_open(self, section: str, key: str, example: Any, doubt: str) -> None:
        self.open_lines.append((section, key, example))
        self.doubts.append(doubt)

    def lines(self) -> Iterator[str]:
        yield from (_line(*pair) for pair in self.settings.items())
        yield from (f"# {_line(key, example)}" for section, key, example in self.open_lines if not section)
        for section in SECTIONS:
            lines = [_line(*pair) for pair in self.sections[section].items()]
            lines += [f"# {_line(key, example)}" for own, key, example in self.open_lines if own == section]
            if lines:
                yield f"{section}:"
                yield from (f"  {line}" for line in lines)


def _line(key: str, value: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width, yaml.allow_unicode = True, 100_000, True
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump({key: value}, text := io.StringIO())
    return " ".join(line.strip() for line in text.getvalue().splitlines())[1:-1]
