"""The demo: a study of simulated sites."""

import logging
from pathlib import Path

from tapdata.errors import InputError
from tapdata.pipeline.study import init_study
from tapdata.simulate.study import write_sites
from tapdata.store.layout import NOTICE, NOTICE_FILE

log = logging.getLogger(__name__)


def prepare_demo(study: Path) -> None:
    """Make the study, unless the folder holds it already."""
    if (study / NOTICE_FILE).is_file():
        return
    if study.exists() and any(study.iterdir()):
        raise InputError(
            study, "the folder is not empty, and was left as it is. Choose another for the demo."
        )
    init_study(study)
    settings = study / "params.yaml"  # Each site numbers its own people from 1.
    settings.write_bytes(settings.read_bytes().replace(b"shared_ids: null", b"shared_ids: different_people"))
    log.info("Simulating three sites with their videos and sensors.")
    write_sites(study / "sites")
    (study / NOTICE_FILE).write_text(NOTICE + "\n", "utf-8", newline="\n")
