"""Who and what is in the study, what was not taken, and what is in doubt."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from duckdb import DuckDBPyConnection

from tapdata.report.charts import BLUE
from tapdata.report.cohort_tables import characteristics
from tapdata.report.common_figures import grid
from tapdata.report.figure import Figure
from tapdata.report.markup import Markup, tag
from tapdata.report.page import charts, folded, note, spoken, table
from tapdata.schema.flags import FLAGS
from tapdata.schema.tasks import TASKS
from tapdata.schema.vocabulary import SCORES
from tapdata.sql import records
from tapdata.store.accounts import UNREAD, accounted, place_of
from tapdata.store.cohort import untrusted
from tapdata.store.derived import BY_SITE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_REJECTS, MAX_DIAGNOSES = 25, 4
PEOPLE = f"""
    SELECT site_id, printf('%.0f (%.0f to %.0f)', median(age_years), min(age_years), max(age_years)),
           printf('%d of %d', count_if(sex = 'female')::INTEGER, nullif(count(sex), 0)),
           (SELECT array_to_string(list(printf('%s (%d)', diagnosis, n)
           ORDER BY n DESC, diagnosis)[:{MAX_DIAGNOSES}], ', ')
            FROM (SELECT diagnosis, count(*) AS n FROM subjects same
                  WHERE same.site_id = subjects.site_id AND diagnosis IS NOT NULL GROUP BY ALL)),
           (SELECT string_agg(DISTINCT replace(task, '_', ' '), ', ' ORDER BY replace(task, '_', ' '))
           FROM trials
            WHERE trials.site_id = subjects.site_id),
           (SELECT string_agg(DISTINCT modality, ', ' ORDER BY modality) FROM recordings
            WHERE recordings.site_id = subjects.site_id)
    FROM subjects GROUP BY site_id ORDER BY site_id
"""
SCORED = """
    SELECT {by}, histogram(floor(score + 0.5)::INTEGER) FROM consensus JOIN trials USING (trial_id)
    GROUP BY ALL ORDER BY 1
"""
REJECTS = f"""
    SELECT site_id, count(*), list((file, line, reason) ORDER BY file, line, reason)[:{MAX_REJECTS}]
    FROM rejects GROUP BY site_id ORDER BY site_id
"""
FLAGGED = """
    SELECT flag, flag_kind, sum(n), string_agg(printf('%s (%d)', site_id, n), ', ' ORDER BY n DESC, site_id)
    FROM (SELECT flag, flag_kind, site_id, count(*) AS n
          FROM quality JOIN trials USING (trial_id) GROUP BY ALL)
    GROUP BY flag, flag_kind ORDER BY flag_kind, 3 DESC, flag
"""
CORRECTED = """
    SELECT count(*), count(DISTINCT trial_id), (SELECT count(*) FROM excluded_trials) FROM corrections
"""


def cohort(connection: DuckDBPyConnection) -> Iterator[Markup]:
    if not (sites := records(connection, BY_SITE)):
        return
    titles, rows = [name.capitalize() for name in sites[0]], [list(site.values()) for site in sites]
    totals = ["All", *map(sum, list(zip(*rows, strict=True))[1:])]
    yield table(
        titles, [*rows, *[[tag("b", cell) for cell in totals]] * (len(rows) > 1)], range(1, len(titles))
    )
    people = ([cell or "-" for cell in row] for row in connection.execute(PEOPLE).fetchall())
    yield table(["Site", "Median age (range)", "Women", "Commonest diagnoses", "Tasks", "Sends"], people)
    titles, *groups = characteristics(connection)
    yield folded(
        "Characteristics by site and diagnosis", table(titles, groups, range(2, 8)), is_open=len(groups) < 13
    )
    if scored := _counts(connection, "site_id"):
        names = list(map(str, SCORES)), list(scored)
        by_site = grid("Rated trials", list(scored.values()), names, ("The raters' consensus", ""), (56, 26))
        counts = _counts(connection, "task")
        by_task = {name: counts[name] for name in TASKS if name in counts}
        data = [
            {"task": name, "item": TASKS[name].item, "score": score, "n_trials": count}
            for name, own in by_task.items()
            for score, count in enumerate(own)
        ]
        panels = [partial(_item, *pair) for pair in by_task.items()]
        yield charts(by_site, Figure("The scores of each item", panels, data, (212, 180), 5))


def _counts(connection: DuckDBPyConnection, by: str) -> dict[str, list[int]]:
    """Of the rated trials with each whole score."""
    found = connection.execute(SCORED.format(by=by)).fetchall()
    return {name: [own.get(score, 0) for score in SCORES] for name, own in found}


def _item(task: str, counts: list[int], ax: "Axes") -> None:
    ax.bar_label(ax.bar(list(map(str, SCORES)), counts, color=BLUE))
    ax.set(title=f"{TASKS[task].item} {spoken(task)}", xlabel="The raters' consensus", yticks=[])
    ax.margins(y=0.15)
    ax.spines["left"].set_visible(False)


def rejects(connection: DuckDBPyConnection) -> Iterator[Markup]:
    if files := accounted(connection):
        yield tag("p", files)
    for site, group in groupby(records(connection, UNREAD), lambda row: row["site_id"]):
        own = [[place_of(row), row["detail"]] for row in group]
        more = len(own) > MAX_REJECTS and note(f"And {len(own) - MAX_REJECTS} more, in the table site_files.")
        yield folded(
            f"{site}: {len(own)} unread",
            table(["File", "Why"], own[:MAX_REJECTS]),
            more,
            is_open=len(own) <= 5,
        )
    for site, count, first in connection.execute(REJECTS).fetchall():
        more = count > len(first) and note(f"And {count - len(first)} more, in the table rejects.")
        yield folded(f"{site}: {count}", table(["File", "Line", "Reason"], first), more, is_open=count <= 5)


def quality(connection: DuckDBPyConnection) -> Iterator[Markup]:
    if flagged := connection.execute(FLAGGED).fetchall():
        yield tag(
            "p",
            "A trial with a doubt is not trusted: its measures are in no figure, and no model learns from it "
            "or answers for it. A note changes nothing. ",
            untrusted(connection) or "Every trial is trusted.",
        )
        rows = (
            [spoken(name).capitalize(), kind, count, FLAGS[name].meaning, FLAGS[name].advice, sites]
            for name, kind, count, sites in flagged
        )
        yield table(["Flag", "Kind", "Trials", "Meaning", "What to do", "By site"], rows, [2])
    ((edits, trials, excluded),) = connection.execute(CORRECTED).fetchall()
    if edits:
        yield tag("p", f"Corrections by people: {edits}, in {trials} trials. Trials excluded: {excluded}.")
