import os
import shutil
import socket
import sys

import pytest
from helpers import ROOT, command


@pytest.fixture
def guarded(tmp_path):
    """A new user's environment: no CI variable, and no opt-out files in the home folder."""
    log = tmp_path / "network.log"
    (tmp_path / "home").mkdir()
    guard = {"PYTHONPATH": str(ROOT / "tests" / "network_guard"), "NETWORK_LOG": str(log)}
    return {"HOME": str(tmp_path / "home"), "LANG": os.environ.get("LANG", "C.UTF-8"), **guard}, log


def test_the_guard_sees_a_connection(guarded):
    env, log = guarded
    with socket.create_server(("127.0.0.1", 0)) as server:
        code = f"import socket\ntry: socket.socket().connect({server.getsockname()})\nexcept OSError: pass"
        command(sys.executable, "-c", code, env=env)
    assert "attempt: socket.connect" in log.read_text()


def test_no_command_attempts_a_connection(guarded, simulated_video, tmp_path):
    env, log = guarded
    study = tmp_path / "study"
    command("tapdata", "analyze", simulated_video, env=env)
    command("tapdata", "init", study, env=env)
    (study / "sites" / "a").mkdir()
    shutil.copy(simulated_video, study / "sites" / "a" / "v.mp4")
    (study / "sites" / "a" / "recordings.csv").write_text(
        "file,subject,task,side\nv.mp4,1,finger_tapping,right\n"
    )
    command("tapdata", "run", cwd=study, env=env)
    command("dvc", "repro", cwd=study, env=env)
    assert (
        command("tapdata", "sql", "SELECT count(*) FROM taps", cwd=study, env=env).stdout.split()[-1] == "10"
    )
    assert "Clips written: 1" in command("tapdata", "export", "--crop", cwd=study, env=env).stdout
    assert len(list(study.glob("exports/crops/a/*.mp4"))) == 1
    assert ".mp4" not in command("git", "status", "--porcelain", "--untracked-files=all", cwd=study).stdout
    lines = log.read_text()
    assert "stage evaluate" in lines and "multiprocessing" in lines, "the guard must reach stages and workers"
    assert "attempt:" not in lines
    assert not list((tmp_path / "home").glob("intel/*")), "OpenVINO's telemetry left its files"
    staged = command("git", "show", ":.dvc/config", cwd=study).stdout
    assert "analytics = false" in staged and "check_update = false" in staged
