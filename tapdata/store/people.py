"""Which subjects may be one person, so that no fold is tested on someone that it has seen."""

import json

import duckdb
import pyarrow as pa

SUBJECTS = "SELECT site_id, subject_id FROM subjects ORDER BY ALL"
SHARING = """
    SELECT (copy.site_id, copy.subject_id), (first.site_id, first.subject_id)
    FROM recordings copy JOIN recordings first ON copy.duplicate_of = first.recording_id
"""


def register_people(connection: duckdb.DuckDBPyConnection) -> None:
    """Add the table `people`: `site_id`, `subject_id` and `person`.

    Subjects are one person if they share a recording, or if their ids at a site differ only in letter case.
    """
    from scipy.cluster.hierarchy import DisjointSet

    subjects = connection.execute(SUBJECTS).fetchall()
    people, spelled = DisjointSet(subjects), {}  # type: ignore[var-annotated]
    for site, name in subjects:
        people.merge((site, name), spelled.setdefault((site, name.casefold()), (site, name)))
    for pair in connection.execute(SHARING).fetchall():
        people.merge(*pair)
    rows = [
        {
            "site_id": site,
            "subject_id": name,
            "person": json.dumps(min(group), separators=(",", ":"), ensure_ascii=False),
        }
        for group in people.subsets()
        for site, name in group
    ]
    schema = pa.schema(dict.fromkeys(["site_id", "subject_id", "person"], pa.string()))
    connection.register("people", pa.Table.from_pylist(rows, schema))
