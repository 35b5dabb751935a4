"""The real clips through DVC itself. The scores here are made up for the test."""

import json
import shutil

from helpers import command, query

from tapdata.pipeline.stages import STAGES

JOINED = """
    SELECT side, count(DISTINCT tap_index) AS taps, count(DISTINCT rater_id) AS raters
    FROM taps JOIN trials USING (trial_id) JOIN ratings USING (trial_id) GROUP BY side ORDER BY side
"""
OPENINGS = """
    SELECT count(*) AS n, height_source FROM taps JOIN trials USING (trial_id)
    WHERE task = 'hand_movements' GROUP BY ALL
"""


def stages_run(study):
    return [
        line.split("'")[1]
        for line in command("dvc", "repro", cwd=study).stdout.splitlines()
        if "Running" in line
    ]


def test_dvc_repro_does_only_the_work_that_a_change_needs(shared, tmp_path):
    study = tmp_path / "real study"
    command("tapdata", "init", study)
    site = shutil.copytree(shared / "videos", study / "sites" / "clinic")
    site.chmod(0o755)
    (site / "recordings.csv").write_text(
        "file,subject,task,side\n"
        "finger_tapping_left.mp4,a,finger_tapping,left\n"
        "finger_tapping_right_impaired.mp4,b,finger_tapping,right\n"
        "hand_movements_left.mp4,a,hand_movements,left\n"
        "missing.mp4,a,toe_tapping,left\n"
    )
    scores = ["left.mp4,left,x,0", "left.mp4,left,y,1", "right_impaired.mp4,right,x,3"]
    ratings = "file,side,rater,score\n" + "".join(f"finger_tapping_{row}\n" for row in scores)
    (site / "ratings.csv").write_text(ratings)

    assert len(stages_run(study)) == len(STAGES)
    left, right = json.loads(command("tapdata", "sql", JOINED, "--format", "json", cwd=study).stdout)
    assert left == {"side": "left", "taps": 22, "raters": 2}
    assert right["taps"] in (17, 18)
    assert [row["line"] for row in query(study, "FROM rejects")] == [5]
    assert query(study, OPENINGS) == [{"n": 13, "height_source": "body"}]
    assert stages_run(study) == []

    params = study / "params.yaml"
    params.write_text(params.read_text().replace("folds: 5", "folds: 4"))
    assert stages_run(study) == ["train", "evaluate", "report"]
    assert "for 4 folds" in command("tapdata", "evaluate", cwd=study).stdout

    assert "line 5" in command("tapdata", "validate", cwd=study, expect=1).stdout
    assert "line 5" in command("tapdata", "run", "--strict", cwd=study, expect=1).stderr
    untracked = command("git", "status", "--porcelain", "--untracked-files=all", cwd=study).stdout
    assert not any(word in untracked for word in ("sites/", ".parquet", "intake/", ".npz"))
