"""A run does only what changed, in one process, and leaves what plain DVC would. The data are simulated."""

import shutil

import numpy as np
import pandas as pd
from helpers import command, list_hands, query, run_stages, tables, until
from null_studies import write_site

from tapdata.pipeline.stages import evaluate, train
from tapdata.pipeline.study import init_study
from tapdata.schema.params import Params


def test_run_and_plain_dvc_give_the_same_lock_file(tmp_path):
    init_study(warm := tmp_path / "warm")
    settings = (warm / "params.yaml").read_text()
    (warm / "params.yaml").write_text(settings.replace("whole_body, angle]", "angle, motor_angle]"))
    list_hands(warm / "sites" / "a", 10)
    plain = shutil.copytree(warm, tmp_path / "plain")
    command("tapdata", "run", cwd=warm)
    command("dvc", "repro", cwd=plain)
    assert (warm / "dvc.lock").read_text() == (plain / "dvc.lock").read_text()
    assert len(query(warm, "FROM features_motor_angle WHERE angular_amplitude_mean > 10")) == 10
    (warm / "corrections" / "ratings" / "x.jsonl").write_text("{")
    said = command("tapdata", "run", cwd=warm, expect=1).stderr
    assert "Error: corrections/ratings/x.jsonl" in said


def test_a_changed_score_fits_and_evaluates_its_own_task_alone(study, monkeypatch):
    rng, done = np.random.default_rng(0), []
    rows = pd.DataFrame(
        {"subject": list(range(12)) * 2, "task": [3.4] * 12 + [3.5] * 12, "f": rng.normal(size=24)}
    )
    fit, own = train.train, evaluate._own
    monkeypatch.setattr(train, "train", lambda *given: done.append(given[1]) or fit(*given))
    monkeypatch.setattr(evaluate, "_own", lambda *given: done.append(given[0].key["task"]) or own(*given))

    def run(scores):
        shutil.rmtree(study / "sites" / "a", ignore_errors=True)
        write_site(study / "sites" / "a", rows, {"x": scores})
        done.clear()
        run_stages(study, Params(evaluation={"resamples": 100}), [*until("features"), "train", "evaluate"])
        return tables(study), {path.name: path.read_bytes() for path in study.glob("models/*/*")}

    run(scores := np.arange(24) % 3)
    scores[-1] = 4
    kept = run(scores)
    assert done == ["hand_movements"] * 2
    shutil.rmtree(study / ".tapdata")
    assert run(scores) == kept and len(done) == 4
