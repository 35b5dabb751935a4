"""How the features differ between sites, before and after harmonization."""

from collections.abc import Iterator
from itertools import groupby

from duckdb import DuckDBPyConnection

from tapdata.report.charts import BLUE, ORANGE
from tapdata.report.common_figures import Row, ranked
from tapdata.report.markup import Markup, tag
from tapdata.report.page import charts, folded, spoken, table
from tapdata.report.sections.features import FIRST_SETS, label

SHOWN = 8
SHIFTS = f"""
    SELECT task, feature_set, feature, any_value(definition), max(abs(shift)) FILTER (version = 'raw') AS raw,
           coalesce(max(abs(shift)) FILTER (version = 'harmonized'), 0), effects_unit
    FROM site_effects JOIN feature_definitions USING (feature_set, feature)
    GROUP BY task, feature_set, effects_unit, feature HAVING raw IS NOT NULL
    QUALIFY row_number() OVER (PARTITION BY task, feature_set, effects_unit ORDER BY raw DESC, feature) <=
    {SHOWN}
    ORDER BY task, {FIRST_SETS}, effects_unit, raw DESC, feature
"""
DETECTION = """
    SELECT sites, classifier, max(chance), max(balanced_accuracy) FILTER (version = 'raw'),
           max(balanced_accuracy) FILTER (version = 'harmonized')
    FROM site_detection WHERE task = ? AND feature_set = ? AND detection_unit IS NOT DISTINCT FROM ?
    GROUP BY ALL ORDER BY sites, classifier DESC
"""
ABOUT = (
    "Sites differ in their cameras and instructions, and in their patients. "
    "Harmonization (ComBat) takes out each "
    "site's mean and spread at equal scores, so a difference in severity stays. If a classifier can still "
    "tell a trial's site far better than chance, differences of either kind remain."
)


def effects(connection: DuckDBPyConnection) -> Iterator[Markup]:
    for place, (scope, group) in enumerate(
        groupby(connection.execute(SHIFTS).fetchall(), lambda row: (*row[:2], row[6]))
    ):
        rows, axis = list(group), "Largest shift of a site, in standard deviations"
        ends = 0, max(max(row[4:6]) for row in rows) or 1
        before, after = (
            ranked(title, [Row(label(*row[1:4]), row[column], colour=colour) for row in rows], axis, ends)
            for title, column, colour in (
                ("Sites before harmonization", 4, ORANGE),
                ("Sites after harmonization", 5, BLUE),
            )
        )
        told = [
            [*row[:2], *(f"{share:.0%}" for share in row[2:])]
            for row in connection.execute(DETECTION, scope).fetchall()
        ]
        detection = bool(told) and table(
            ["Telling apart", "Classifier", "Chance", "Before", "After"], told, (2, 3, 4)
        )
        yield tag("p", ABOUT) if not place else Markup()
        yield folded(
            f"{spoken(scope[0]).capitalize()}: {scope[1]}" + f" ({scope[2]})" * bool(scope[2]),
            charts(before, after),
            detection,
            is_open=not place,
        )
