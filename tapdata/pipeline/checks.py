"""Everything that can be found wrong with a study without tracking a video."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.store.views import connect, records


def as_error(reject: Mapping[str, Any]) -> InputError:
    return InputError(f"sites/{reject['site_id']}/{reject['file']}", reject["reason"], reject["line"])


def stored_rejects(study: Path) -> list[InputError]:
    with connect(study) as connection:
        return [as_error(row) for row in records(connection, "FROM rejects ORDER BY ALL")]


def site_problems(study: Path) -> list[InputError]:
    from tapdata.intake.sites import read_sites, reject_row
    from tapdata.intake.source import check_readable

    intake = read_sites(study)
    for recording in intake.recordings:
        try:
            check_readable(recording.path(study), recording.source)
        except InputError as error:
            intake.rejects.append(reject_row(study / "sites" / recording.site_id, error))
    return [as_error(reject) for reject in intake.rejects]


def study_problems(study: Path) -> list[InputError]:
    from tapdata.schema.params import load_params
    from tapdata.store.integrity import store_problems

    found = []
    try:
        load_params(study / "params.yaml")
    except InputError as error:
        found.append(error)
    return found + site_problems(study) + store_problems(study)
