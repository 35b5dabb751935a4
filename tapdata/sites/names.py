"""The names of a site's files, listed once."""

import os
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from tapdata.formats.files import folded


class Names:
    """Paths within the folder, but for what file managers and office programs leave there."""

    def __init__(self, folder: Path) -> None:
        self.files: list[str] = []
        self.folders: set[str] = set()
        for above, folders, files in os.walk(folder):
            start = "".join(f"{part}/" for part in Path(above).relative_to(folder).parts)
            folders[:] = filter(_is_shown, folders)
            self.folders.update(start + name for name in folders)
            self.files += (start + name for name in files if _is_shown(name))
        self.files.sort(key=lambda name: name.split("/"))

    @cached_property
    def exact(self) -> frozenset[str]:
        return frozenset(self.files)

    def ending_in(self, name: str) -> list[str]:
        """The files that a table may mean by a name that lacks its first folders, or its extension."""
        return self._by_end.get(folded(name).replace("\\", "/").removeprefix("./"), [])

    @cached_property
    def _by_end(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for file in self.files:
            parts = folded(file).split("/")
            for end in ("/".join(parts[n:]) for n in range(len(parts))):
                found[end].append(file)
                if "." in parts[-1]:
                    found[end.rpartition(".")[0]].append(file)
        return found


def _is_shown(name: str) -> bool:
    return not name.startswith((".", "~$", "__MACOSX"))
