"""Installs outside the checkout. These need the package registry: `make test-install`."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, command

pytestmark = pytest.mark.install
IMPORT_ALL = """
import importlib, lightgbm, optuna, pkgutil, tapdata
for module in pkgutil.walk_packages(tapdata.__path__, "tapdata."):
    module.name.endswith("__main__") or importlib.import_module(module.name)
"""


def environment(folder, requirement):
    """A new environment with the declared dependencies alone, at their locked versions."""
    command(sys.executable, "-m", "venv", folder / "env")
    install = [
        "uv",
        "pip",
        "install",
        "--python",
        folder / "env/bin/python",
        "--constraint",
        ROOT / "requirements.txt",
    ]
    command(*install, requirement, cwd=folder)
    return folder / "env/bin"


def tap_count(done):
    (trial,) = json.loads(done.stdout)["trials"]
    return trial["side"], len(trial["taps"])


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    command(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_is_whole_and_runs_analyze_and_init(source, wheel, simulated_video, tmp_path):
    scripts = environment(tmp_path, wheel if source == "wheel" else f"git+{ROOT.as_uri()}")
    (notice,) = tmp_path.glob("env/lib/*/site-packages/tapdata/vision/weights/NOTICE")
    assert "Apache License" in notice.read_text()
    assert tap_count(command(scripts / "tapdata", "analyze", simulated_video, "--json", cwd=tmp_path)) == (
        "right",
        10,
    )
    if source == "wheel":
        command(scripts / "python", "-c", IMPORT_ALL, cwd=tmp_path)
        (package,) = tmp_path.glob("env/lib/*/site-packages/tapdata")
        assert (package / "review/static/app.js").exists() and list(package.glob("models/reference/*.json"))
    command(scripts / "tapdata", "init", "demo", cwd=tmp_path)
    assert (tmp_path / "demo" / "dvc.yaml").read_text() == (ROOT / "dvc.yaml").read_text()


def test_googles_runtime_counts_the_same_taps_with_no_network(wheel, shared, tmp_path):
    offline = ["unshare", "--net"] if os.geteuid() == 0 else ["unshare", "--map-root-user", "--net"]
    if not shutil.which("unshare") or subprocess.run([*offline, "true"]).returncode:
        pytest.skip("this runtime sends usage metrics, and the network cannot be taken away here")
    scripts = environment(tmp_path, f"tapdata[mediapipe] @ {wheel.as_uri()}")
    (tmp_path / "params.yaml").write_text("tracking: {engine: mediapipe}")
    clip = shared / "videos" / "finger_tapping_left.mp4"
    done = command(
        *offline, scripts / "tapdata", "analyze", clip, "--json", "--params", "params.yaml", cwd=tmp_path
    )
    assert tap_count(done) == ("left", 22)
    assert "usage metrics" in done.stderr.splitlines()[0]
