"""The scripts under examples/, and the examples in the public docstrings. All their data are simulated."""

import doctest
import inspect
import shutil
import sys

import pytest
from helpers import ROOT, command, signal_text, stored_study

import tapdata

STEPS = "read track find_trials find_taps compute_features agreement load_model analyze".split()  # noqa: SIM905


def test_every_script_runs(simulated_video, tmp_path):
    scripts = {
        "one_video": ([simulated_video, tmp_path / "plot.png"], "right finger tapping: 10 taps"),
        "own_signal": ([], "20 simulated taps, 0.50 s apart\nThe amplitude changes by -1.5 mm a tap"),
        "rater_agreement": ([], "alpha_ordinal"),
        "study_sql": ([stored_study(4, tmp_path / "study")], "finger_tapping"),
    }
    assert scripts.keys() == {path.stem for path in ROOT.glob("examples/*.py")}
    for name, (arguments, expected) in scripts.items():
        assert expected in command(sys.executable, ROOT / "examples" / f"{name}.py", *arguments).stdout
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("function", [*(getattr(tapdata, name) for name in STEPS), tapdata.Trial.plot])
def test_each_docstring_is_whole_and_its_example_holds(function, simulated_video, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    parameters = text.split("Parameters\n")[1].split("Returns\n")[0]
    assert all(name in parameters for name in inspect.signature(function).parameters if name != "self")
    monkeypatch.chdir(tmp_path)
    shutil.copy(simulated_video, "simulated.mp4")
    (tmp_path / "simulated.csv").write_text(signal_text(n_taps=10))
    example = doctest.DocTestParser().get_doctest(text, {"tapdata": tapdata}, function.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
