"""What a study holds after a run, in a few lines."""

from collections.abc import Iterator
from pathlib import Path

from tapdata.cli.text import aligned, printable
from tapdata.models.evaluation import metrics
from tapdata.pipeline.checks import stored_rejects
from tapdata.schema.tables.cautions import RESULTS
from tapdata.sql import records
from tapdata.store.accounts import UNREAD, accounted, place_of
from tapdata.store.cautions import cautions
from tapdata.store.cohort import untrusted
from tapdata.store.derived import BY_SITE
from tapdata.store.views import connect

MAX_REJECTS_SHOWN, MAX_CAUTIONS_SHOWN = 10, 5
COUNTS = """
    SELECT (SELECT count(duplicate_of) FROM recordings) AS duplicates,
           (SELECT count(DISTINCT (task, feature_set, feature)) FROM site_effects) AS shared,
           (SELECT count(DISTINCT (site_id, subject_id)) FROM therapy_pairs) AS treated
"""
POOLED_ALPHA = "FROM reliability WHERE site_id IS NULL AND task IS NULL AND statistic = 'alpha_ordinal'"


def summary(study: Path) -> Iterator[str]:
    with connect(study) as connection:
        sites, alphas = records(connection, BY_SITE), records(connection, POOLED_ALPHA)
        models, (counts,) = metrics.compute(connection), records(connection, COUNTS)
        left_out, files, unread = untrusted(connection), accounted(connection), records(connection, UNREAD)
        doubts = cautions(connection, *RESULTS)
    if not sites:
        yield "The study has no data yet. Add each site's folder with `tapdata site add`."
        return
    yield aligned([list(sites[0]), *([str(cell) for cell in site.values()] for site in sites)], range(1, 8))
    yield ""
    if left_out:
        yield left_out
    for alpha in alphas:
        if alpha["value"] is None:
            yield f"No rater agreement: {alpha['reason']}."
        else:
            interval = alpha["reason"] or f"95% interval {alpha['ci_low']:.2f} to {alpha['ci_high']:.2f}"
            yield f"Rater agreement: ordinal alpha {alpha['value']:.2f} on {alpha['n']} trials ({interval})."
    if counts["shared"]:
        yield f"Features that sites share: {counts['shared']}. `tapdata site effects` shows how they differ."
    if counts["treated"]:
        yield f"Subjects measured both OFF and ON: {counts['treated']}. `tapdata therapy` shows the change."
    if counts["duplicates"]:
        yield f"Duplicate recordings: {counts['duplicates']}. `tapdata validate` lists them."
    for name, by_task in models.items():
        for task, model in by_task.items():
            if "reason" in model:
                yield f"No model {name} for {task}: {model['reason']}."
            else:
                own = model.get("mae_site_constant") if len(sites) > 1 else None
                by_site = "" if own is None else f", each site's own {own:.2f}"
                yield (
                    f"Model {name} for {task}, version {model['model_version']}: held-out MAE "
                    f"{model['mae']:.2f} (best constant {model['mae_best_constant']:.2f}{by_site}), from "
                    f"{model['n_trials']} trials. `tapdata evaluate` shows more."
                )
    if doubts:
        yield f"\nCautions ({len(doubts)}); the report gives each beside its result:"
        yield from (f"  {printable(text)}" for text in doubts[:MAX_CAUTIONS_SHOWN])
        yield ""
    yield "The report is reports/index.html. `tapdata review` shows each trial."
    yield from filter(None, [files])
    if unread:
        yield f'\nUnread ({len(unread)}); `tapdata sql "FROM site_files"` lists them all:'
        for row in unread[:MAX_REJECTS_SHOWN]:
            yield printable(f"  sites/{row['site_id']}/{place_of(row)}: {row['detail']}")
        yield "Map each in its site.yaml, or list it there under leave_out."
    if rejects := stored_rejects(study):
        yield f'\nNot taken ({len(rejects)}); `tapdata sql "FROM rejects"` lists them all:'
        yield from (f"  {printable(str(reject))}" for reject in rejects[:MAX_REJECTS_SHOWN])
