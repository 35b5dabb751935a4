"""A study's report: one file that needs nothing else."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from duckdb import DuckDBPyConnection

from tapdata.errors import InputError
from tapdata.report.figure import Gallery, saving
from tapdata.report.markup import Markup, tag
from tapdata.report.page import note, page
from tapdata.report.sections import cohort, composite, features, models, raters, sites, taps, therapy, visits
from tapdata.store.cautions import cautions
from tapdata.store.layout import simulated_notice, write_bytes
from tapdata.store.views import connect

REPORT = Path("reports", "index.html")
# Each title, its parts, what to say where it has none, and the results whose cautions it shows.
SECTIONS = (
    ("Cohort", cohort.cohort, "The study has no data yet.", ("subjects",)),
    ("Not taken", cohort.rejects, "Every row and file was taken.", ()),
    ("Quality", cohort.quality, "No trial has a quality flag or a correction.", ()),
    ("Rater agreement", raters.agreement, "No trial was scored by two experts.", ("raters",)),
    ("Test-retest", raters.retest, "No side was measured twice in one state, near in time.", ("retest",)),
    ("Site effects", sites.effects, "No two sites share a feature in one unit.", ("sites",)),
    (
        "Features by score",
        features.by_score,
        "Too few subjects have both a score and features.",
        ("features",),
    ),
    ("Taps and signals", taps.taps, "Too few trials have taps and a score.", ()),
    ("Feature structure", features.structure, "There are too few trials for principal components.", ()),
    ("Patients and controls", features.groups, "No site has features of both groups.", ("groups",)),
    (
        "Therapy response",
        therapy.response,
        "No subject was measured both OFF and ON at a visit.",
        ("therapy",),
    ),
    ("Subjects over visits", visits.over_visits, "No subject was measured at two visits.", ()),
    ("Models", models.results, "No model has been trained.", ("models",)),
    (
        "Composite score",
        composite.composite,
        "No assessment has all five tasks of both sides rated and predicted.",
        ("composite",),
    ),
)


def write_report(
    study: Path, in_workers: Callable[[list[Callable[[], Markup]]], list[Markup]] | None = None
) -> Path:
    """`in_workers` makes the calls in other processes, which end with the report."""
    jobs: list[Callable[[], Markup]] = [partial(_worker_section, study, n) for n in range(len(SECTIONS))]
    write_bytes(study / REPORT, _page(study, in_workers(jobs) if in_workers else _sections(study)))
    return study / REPORT


def write_figures(study: Path, folder: Path) -> int:
    """Every figure as SVG and PDF with its data as CSV, and a report that links to them. Gives their number.

    Their names are numbered, so those of an earlier store must not lie among them.
    """
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(folder, "the figures need a new or empty folder. It was left as it is.")
    with saving(gallery := Gallery(folder, simulated_notice(study))):
        write_bytes(folder / REPORT.name, _page(study, _sections(study)))
    return len(gallery.names)


def _connection(study: Path) -> DuckDBPyConnection:
    return connect(study).execute("SET threads = 1")  # so that the same store gives the same page


_worker_connection = cache(_connection)


def _worker_section(study: Path, number: int) -> Markup:
    return _section(_worker_connection(study), number)


def _sections(study: Path) -> list[Markup]:
    with _connection(study) as connection:
        return [_section(connection, number) for number in range(len(SECTIONS))]


def _section(connection: DuckDBPyConnection, number: int) -> Markup:
    title, parts, empty, results = SECTIONS[number]
    return tag(
        "section",
        tag("h2", title),
        [tag("p", "Caution. ", one, class_="notice") for one in cautions(connection, *results)],
        list(parts(connection)) or note(empty),
        id=f"section-{number}",
    )


def _page(study: Path, sections: list[Markup]) -> bytes:
    links = (tag("a", title, href=f"#section-{number}") for number, (title, *_) in enumerate(SECTIONS))
    notice = (words := simulated_notice(study)) and tag("p", words, class_="notice")
    return page("Study report", notice, tag("nav", links), sections)
