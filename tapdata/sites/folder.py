"""A site's folder under its `site.yaml`: which tables there are, and what each is for."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from tapdata.errors import InputError
from tapdata.formats.files import Memo, find_entry, locate, matching
from tapdata.schema.site import FIELDS, FeaturesMap, RatingsMap, RecordingsMap, Site, TableMap
from tapdata.sheets.row import Row
from tapdata.sheets.table import SUFFIXES, Table, read_tables
from tapdata.sites.mapping import Mapped, named_columns
from tapdata.sites.site_yaml import preset_titles, site_file, with_preset

log = logging.getLogger(__name__)

MAPS = {"recordings": RecordingsMap, "features": FeaturesMap, "ratings": RatingsMap}


@dataclass(frozen=True)
class Entry:
    """A table's row."""

    row: Row
    cells: list[str]
    table: Mapped


@dataclass
class Folder:
    path: Path
    site: Site
    memo: Memo = field(default_factory=Memo)
    rejects: list[InputError] = field(default_factory=list)
    tables: list[Mapped] = field(default_factory=list)  # those read so far

    def reject(self, error: InputError) -> None:
        self.rejects.append(error)

    def has(self, kind: str) -> bool:
        return bool(getattr(self.site, kind) or self._standard_files(kind))

    def entries(self, kind: str) -> list[Entry]:
        """The rows of every table of `recordings`, `features` or `ratings`."""
        entries = []
        for stated in getattr(self.site, kind) or ([MAPS[kind]()] if self.has(kind) else []):
            for table in self._tables(kind, stated):
                try:
                    whole = with_preset(stated, table) if isinstance(stated, RatingsMap) else stated
                    mapped = Mapped(table, whole, kind, self.path)
                except InputError as error:
                    self.reject(error)
                    continue
                self.tables.append(mapped)
                found = [Entry(row, cells, mapped) for row, cells in mapped.rows()]
                if not found:
                    cause = (
                        "`where` in site.yaml takes none of its rows." if table.lines else "it has no rows."
                    )
                    log.warning("%s", table.error(cause))
                elif len(found) < len(table.lines):
                    log.info("%s: `where` takes %d of %d rows.", table.path, len(found), len(table.lines))
                if getattr(stated, "files", None):
                    found = [
                        replace(item, row=replace(item.row, path=self.path / item.cells[0], line=None))
                        for item in found
                    ]
                entries += found
        return entries

    def warn_of_unused_columns(self) -> None:
        for place in dict.fromkeys((mapped.table.path, mapped.table.sheet) for mapped in self.tables):
            same = [mapped for mapped in self.tables if (mapped.table.path, mapped.table.sheet) == place]
            used = set.union(*(mapped.used for mapped in same))
            unused = [title for n, title in enumerate(same[0].table.titles) if title and n not in used]
            if unused and not any(getattr(mapped.stated, "preset", None) for mapped in same):
                shown = ", ".join(unused[:12]) + (f" and {len(unused) - 12} more" if len(unused) > 12 else "")
                log.warning("%s: these columns are not used: %s.", place[0], shown)

    def _tables(self, kind: str, stated: TableMap) -> Iterator[Table]:
        mapping = site_file(self.path) or self.path
        if pattern := getattr(stated, "files", None):
            names = [
                path.relative_to(self.path).as_posix()
                for path in matching(self.path, pattern)
                if path != mapping
            ]
            if not names:
                self.reject(InputError(mapping, f'no file matches "{pattern}".'))
            yield Table(mapping, 1, ["file"], [(1, [name]) for name in names])
            return
        expected = [*FIELDS[kind], *named_columns(stated), *preset_titles(getattr(stated, "preset", None))]
        for path in self._paths(kind, stated.table, mapping):
            try:
                yield from read_tables(path, expected, stated.sheet, stated.header_row, self.site.encoding)
            except InputError as error:
                self.reject(error)

    def _paths(self, kind: str, name: str | None, mapping: Path) -> Sequence[Path]:
        if name is None:
            paths = self._standard_files(kind)
            if not paths:
                self.reject(InputError(mapping, f"{kind} names no table, and there is no {kind}.csv."))
            for other in paths[1:]:
                self.reject(
                    InputError(
                        other,
                        f"it is not read, as there is {paths[0].name}. To read both, list them in site.yaml.",
                    )
                )
            return paths[:1]
        try:
            paths = matching(self.path, name) if "*" in name else [locate(self.path, name)]
        except InputError as error:
            self.reject(InputError(mapping, f"{kind}: {error.reason}"))
            return []
        if not paths:
            self.reject(InputError(mapping, f'{kind}: no file matches "{name}".'))
        return paths

    def _standard_files(self, kind: str) -> list[Path]:
        return [path for suffix in SUFFIXES if (path := find_entry(self.path, kind + suffix))]
