"""The commands that show a study's statistics."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tapdata.cli.options import HERE, Format, Study, check_known
from tapdata.cli.text import paragraphs
from tapdata.store.layout import open_study, simulated_notice

if TYPE_CHECKING:
    import duckdb

OneSet = Annotated[str | None, typer.Option("--set", help="Only this feature set.")]
OneTask = Annotated[str | None, typer.Option(help="Only this task.")]
OneSite = Annotated[str | None, typer.Option(help="This site alone. By default, all together.")]


def reliability(
    all_raters: Annotated[bool, typer.Option("--all-raters", help="Count non-experts too.")] = False,
    format: Format = "table",
    study: Study = HERE,
) -> None:
    """Show the raters' agreement. Formats other than table give the rows of the table reliability."""
    from tapdata.cli.agreement import agreement, count_all_raters
    from tapdata.cli.query import print_query
    from tapdata.store.views import connect

    with connect(study) as connection:
        if all_raters:
            count_all_raters(connection, open_study(study))
        if format == "table":
            print(paragraphs(agreement(connection, all_raters)))
            if connection.execute("FROM test_retest LIMIT 1").fetchall():
                tell_untrusted(connection)
        else:
            print_query(connection, "FROM reliability", format)
        tell_cautions(study, connection, "raters", "retest")


def features(
    feature_set: OneSet = None, task: OneTask = None, site: OneSite = None, study: Study = HERE
) -> None:
    """Show how the features follow the score, and which vary together."""
    from tapdata.cli.structure import structure
    from tapdata.store.views import connect

    with connect(study) as connection:
        filters = _filters(connection, feature_set, task, site)
        print(paragraphs(structure(connection, filters)))
        tell_cautions(study, connection, "features", task=filters["task"])
        tell_untrusted(connection, filters["task"], site)


def therapy(
    feature_set: OneSet = None,
    task: OneTask = None,
    site: OneSite = None,
    format: Format = "table",
    study: Study = HERE,
) -> None:
    """Show the change from OFF to ON. Formats other than table give rows of the table therapy_response."""
    from tapdata.cli.query import print_query
    from tapdata.cli.therapy import ROWS, therapy
    from tapdata.store.views import connect

    with connect(study) as connection:
        filters = _filters(connection, feature_set, task, site)
        if format == "table":
            print(paragraphs(therapy(connection, filters)))
        else:
            connection.execute(f"CREATE TABLE chosen AS {ROWS}", filters)
            print_query(connection, "FROM chosen", format)
        tell_cautions(study, connection, "therapy", task=filters["task"])
        tell_untrusted(connection, filters["task"], site)


def cohort(
    feature_set: OneSet = None, task: OneTask = None, site: OneSite = None, study: Study = HERE
) -> None:
    """Show who is in the study, and how its patients differ from its controls."""
    from tapdata.cli.groups import groups
    from tapdata.store.views import connect

    with connect(study) as connection:
        filters = _filters(connection, feature_set, task, site)
        print(paragraphs(groups(connection, filters)))
        tell_cautions(study, connection, "groups", task=filters["task"])
        tell_untrusted(connection, filters["task"], site)


def tell_cautions(
    study: Path,
    connection: "duckdb.DuckDBPyConnection",
    *results: str,
    task: str | None = None,
    model: str | None = None,
) -> None:
    from tapdata.store.cautions import cautions

    found = cautions(connection, "subjects", *results, task=task, model=model)
    for caution in filter(None, [*found, simulated_notice(open_study(study))]):
        logging.getLogger(__name__).warning("%s", caution)


def tell_untrusted(
    connection: "duckdb.DuckDBPyConnection", task: str | None = None, site: str | None = None
) -> None:
    from tapdata.store.cohort import untrusted

    if left_out := untrusted(connection, task, site):
        logging.getLogger(__name__).warning("%s", left_out)


def _filters(
    connection: "duckdb.DuckDBPyConnection", feature_set: str | None, task: str | None, site: str | None
) -> dict[str, str | None]:
    from tapdata.sheets.words import task_named

    for what, name, query in (
        ("feature set", feature_set, "SELECT feature_set FROM feature_definitions UNION SELECT 'consensus'"),
        ("site", site, "SELECT DISTINCT site_id FROM subjects"),
    ):
        check_known(connection, what, name, query)
    return {"set": feature_set, "task": task and task_named(task), "site": site}
