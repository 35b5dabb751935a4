"""A model's confusion, ROC curve and leading features."""

from typing import TYPE_CHECKING

import duckdb
import numpy as np

from tapdata.models import statistics
from tapdata.models.evaluation.held_out import HeldOut
from tapdata.report.charts import BLUE, MUTED
from tapdata.report.common_figures import Row, grid, ranked
from tapdata.report.figure import Figure, beside

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_FEATURES, MAX_ROC_POINTS = 9, 400
IMPORTANCE = f"""
    SELECT feature_set || '.' || feature, round(mean_abs_shap, 6) FROM feature_importance
    WHERE model = ? AND task = ? ORDER BY 2 DESC, 1 LIMIT {N_FEATURES}
"""
NAMES = {"score": list("01234"), "score_over_1": ["0-1", "2-4"], "diagnosis": ["control", "case"]}


def model_picture(connection: duckdb.DuckDBPyConnection, held: HeldOut) -> str:
    title = "{model}: {task}, {split}".format(**held.key)
    return beside(title, model_charts(connection, held)).files("svg")[0].decode()


def model_charts(connection: duckdb.DuckDBPyConnection, held: HeldOut) -> list[Figure]:
    leading = connection.execute(IMPORTANCE, [held.key["model"], held.key["task"]]).fetchall()
    shap = leading and ranked(
        "Features that count most", [Row(*pair) for pair in leading], "Mean absolute SHAP"
    )
    return [chart for chart in (_confusion(held), _roc(held), shap) if isinstance(chart, Figure)]


def _confusion(held: HeldOut) -> Figure:
    counts = statistics.cells(held.column("observed"), held.column("score"), held.n_classes).sum(axis=0)
    names, size = NAMES[held.target], (42, 36) if held.n_classes > 2 else (80, 80)
    return grid(
        "Trials, by label and prediction", counts.tolist(), (names, names), ("Predicted", "Observed"), size
    )


def _roc(held: HeldOut) -> Figure | None:
    positive, chance = held.column("observed") >= held.positive_from, held.chance_of_positive
    if positive.all() or not positive.any():
        return None
    level = np.unique(-chance, return_inverse=True)[1]
    false, true = (
        np.append(0, np.bincount(level, side).cumsum() / side.sum()) for side in (~positive, positive)
    )
    kept = np.unique(np.linspace(0, len(true) - 1, MAX_ROC_POINTS).round().astype(int))
    what = "Cases" if held.target == "diagnosis" else "Score over 1"

    def draw(ax: "Axes") -> None:
        ax.plot([0, 1], [0, 1], "--", color=MUTED, linewidth=0.8)
        ax.plot(false[kept], true[kept], color=BLUE, clip_on=False)
        ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="1 - specificity", ylabel="Sensitivity")

    data = [{"false_positive_rate": false[place], "sensitivity": true[place]} for place in kept]
    return Figure(f"{what}: AUC {np.trapezoid(true, false):.2f}", [draw], data, (260, 225))
