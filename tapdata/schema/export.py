"""Writes the standard for other languages and for readers: `python -m tapdata.schema.export REPOSITORY`."""

import json
import sys
from pathlib import Path
from typing import Any

from tapdata.schema.edits import BlindRating, Edit, Heading
from tapdata.schema.flags import FLAGS
from tapdata.schema.params import Params
from tapdata.schema.site import Site
from tapdata.schema.spec import FORMAT_VERSION, Column, Table
from tapdata.schema.tables import TABLES

JSON_TYPES = {
    "VARCHAR": "string",
    "INTEGER": "integer",
    "DOUBLE": "number",
    "FLOAT": "number",
    "BOOLEAN": "boolean",
    "DATE": "string",
}
DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
MAX_VALUES_LISTED = 5
PAGE_HEAD = """# Tables

Made by `make schemas` from `tapdata/schema/tables/`. [The store](store.md) has the files, the views
and example queries. A type with `?` may be null.
"""


def generated_files() -> dict[str, str]:
    """The content of each generated file, by its path in the repository."""
    schemas = {name: _row_schema(table) for name, table in TABLES.items()}
    schemas["params"], schemas["site"] = Params.model_json_schema(), Site.model_json_schema()
    for name, line in (("correction_heading", Heading), ("edit", Edit), ("blind_rating", BlindRating)):
        schemas[name] = line.model_json_schema()
    files = {
        f"schemas/v{FORMAT_VERSION}/{name}.schema.json": json.dumps(DIALECT | schema, indent=2) + "\n"
        for name, schema in schemas.items()
    }
    flags = "".join(
        f"| `{name}` | {flag.kind} | {', '.join(flag.touches)} | {flag.meaning} | {flag.advice} |\n"
        for name, flag in sorted(FLAGS.items(), key=lambda pair: pair[1].kind)
    )
    sections = [
        PAGE_HEAD,
        *map(_section, TABLES.values()),
        "## Quality flags\n",
        "A trial is `trusted` unless one of its flags is a doubt. Each is listed at its worst.\n",
        f"| Flag | Kind | Touches | Meaning | What to do |\n|---|---|---|---|---|\n{flags}",
    ]
    return files | {"docs/tables.md": "\n".join(sections)}


def _row_schema(table: Table) -> dict[str, Any]:
    return {
        "title": table.name,
        "description": table.description,
        "type": "object",
        "properties": {column.name: _column_schema(column) for column in table.columns},
        "required": [column.name for column in table.columns],
        "x-key": table.key,
        "x-references": {parent: TABLES[parent].key for parent in table.references},
        "x-ordered": table.ordered,
    }


def _column_schema(column: Column) -> dict[str, Any]:
    kind = JSON_TYPES[column.type]
    schema = {
        "description": column.description,
        "type": [kind, "null"] if column.nullable else kind,
        "format": "date" if column.type == "DATE" else None,
        "enum": column.values and [*column.values, *[None] * column.nullable],
        "minimum": column.low,
        "maximum": column.high,
        "x-sql-type": column.type,
        "x-unit": column.unit,
    }
    return {keyword: value for keyword, value in schema.items() if value is not None}


def _section(table: Table) -> str:
    facts = f"{table.description} Key: `{', '.join(table.key)}`."
    if table.references:
        facts += f" Refers to {' and '.join(f'`{parent}`' for parent in table.references)}."
    lines = [f"## {table.name}", "", facts, "", "| Column | Type | Unit | Meaning |", "|---|---|---|---|"]
    for column in table.columns:
        meaning = column.description
        if column.values and len(column.values) <= MAX_VALUES_LISTED:
            meaning += f" One of {', '.join(f'`{value}`' for value in column.values)}."
        lines.append(
            f"| `{column.name}` | {column.type}{'?' * column.nullable} | {column.unit or ''} | {meaning} |"
        )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for name, content in generated_files().items():
        path = Path(sys.argv[1], name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content, encoding="utf-8", newline="\n")
