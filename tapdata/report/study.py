"""A study's report: one file that needs nothing else."""

from pathlib import Path

from tapdata.report.markup import tag
from tapdata.report.page import note, page
from tapdata.report.sections import cohort, features, models, raters, sites, therapy, visits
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
        models.composite,
        "No assessment has all five tasks of both sides rated and predicted.",
        ("composite",),
    ),
)


def write_report(study: Path) -> Path:
    with connect(study) as connection:
        connection.execute("SET threads = 1")  # so that the same store gives the same page
        sections = [
            tag(
                "section",
                tag("h2", title),
                [tag("p", "Caution. ", one, class_="notice") for one in cautions(connection, *results)],
                list(parts(connection)) or note(empty),
                id=f"section-{number}",
            )
            for number, (title, parts, empty, results) in enumerate(SECTIONS)
        ]
    links = (tag("a", title, href=f"#section-{number}") for number, (title, *_) in enumerate(SECTIONS))
    notice = (words := simulated_notice(study)) and tag("p", words, class_="notice")
    write_bytes(study / REPORT, page("Study report", notice, tag("nav", links), sections))
    return study / REPORT
