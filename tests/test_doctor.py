"""`tapdata doctor`, `--help` and completion."""

import os
import shlex
import shutil
import sys
import webbrowser
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest
from helpers import command, write_files
from typer.main import get_command
from typer.testing import CliRunner

from tapdata.cli.help import GROUPS
from tapdata.cli.main import app
from tapdata.doctor import computer, folder
from tapdata.pipeline.line_endings import keep_line_endings


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can hold these names")
def test_doctor_finds_a_studys_faults_and_names_no_patient(study, tmp_path_factory, monkeypatch):
    write_files(study / "sites" / "leeds", Smith_csv="", smith_csv="", aux_csv="", jones_csv="")
    (study / "sites" / "leeds" / "Smith 10:30.mp4").touch()
    (study / "tapdata.lock").write_text("version: 0\ncode: 0\n")
    command("git", "init", cwd=study)
    command("git", "add", "tapdata.lock", cwd=study)
    (study / "tapdata.lock").write_bytes(b"version: 0\r\ncode: 0\r\n")
    done = command("tapdata", "doctor", "--study", study, expect=1)
    levels = {line[8:22].strip(): line[:8].strip() for line in done.stdout.partition("\n\n")[2].splitlines()}
    assert {levels[name] for name in ("DVC", "decoder", "networks", "OpenMP", "drive")} == {"ok"}
    assert (levels["line endings"], levels["names"]) == ("fault", "warning")
    assert "scipy==" in done.stdout and "4 of the names" in done.stdout and "autocrlf=false" in done.stdout
    assert not [
        word for word in ("smith", "leeds", study.name) if word in (done.stdout + done.stderr).lower()
    ]

    (study / "tapdata.lock").write_text("version: 0\ncode: 0\n")
    assert next(folder.check_study(study)).level == "warning"
    keep_line_endings(study)
    monkeypatch.setattr(computer, "check_computer", list)
    mended = CliRunner().invoke(app, ["doctor", "--study", str(study), "--names"])
    assert mended.exit_code == 0 and "leeds/aux.csv: Windows keeps" in mended.stdout
    assert "jones" not in mended.stdout and "no patient's data" not in mended.stdout


def test_each_missing_part_gets_its_remedy(tmp_path, monkeypatch):
    def no_browser():
        raise webbrowser.Error

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("tapdata.pipeline.programs.DVC", (sys.executable, "-c", "exit('no pathspec')"))
    monkeypatch.setattr("av.codecs_available", set(computer.CODECS) - {"hevc"})
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    monkeypatch.setattr(webbrowser, "get", no_browser)
    found = {one.subject: one for one in computer.check_computer()}
    assert len(found) == 6 and all(one.level != "ok" and one.remedy for one in found.values())
    assert "git-scm.com" in found["git"].remedy
    assert "no pathspec" in found["DVC"].text and "cannot read hevc" in found["decoder"].text


def test_networks_that_miscount_are_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr("tapdata.api.analysis.analyze", lambda _: {"trials": [{"taps": [{}] * 5}]})
    found = computer._tried("networks", computer._networks, tmp_path)
    assert found.level == "fault" and "found 5 taps" in found.text


@pytest.mark.parametrize(
    ("path", "level", "word"),
    [
        (r"C:\Users\Ana\OneDrive - Leeds\study", "warning", "synced (OneDrive)"),
        ("/Users/ana/Library/Mobile Documents/study", "warning", "synced"),
        (r"\\server\share\study", "fault", "network share"),
        (r"Z:\study", "warning", "network drive"),
        ("/shared/lab/study", "warning", "network drive (nfs4)"),
        ("/shared/lab/scratch/study", "ok", "No sign"),
        (r"C:\Users\Ana\Dropboxes\study", "ok", "No sign"),
    ],
)
def test_synced_and_network_drives_are_told(path, level, word, monkeypatch):
    mounts = [("/", "ext4", "rw"), ("/shared/lab", "nfs4", "rw"), ("/shared/lab/scratch", "xfs", "rw")]
    mounts += [("C:\\", "NTFS", "rw,fixed"), ("Z:\\", "NTFS", "rw,remote")]
    listed = [SimpleNamespace(mountpoint=at, fstype=kind, opts=options) for at, kind, options in mounts]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: listed)
    found = folder._drive(PureWindowsPath(path))
    assert found.level == level and word in found.text and "Leeds" not in found.text


def test_a_full_disk_is_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3e8))
    space = next(folder.check_folder(tmp_path))
    assert (space.level, space.text) == ("fault", "0.3 GB are free.")


def test_every_command_has_a_group_and_examples_that_it_takes():
    root, runner = get_command(app), CliRunner()
    names = [name for name, one in root.commands.items() if not one.hidden]
    assert set(names) <= {name for group in GROUPS.values() for name in group}
    overview = runner.invoke(app, ["--help"]).stdout
    assert "Commands:" not in overview and all(f"\n  {name} " in overview for name in names)
    for name in [*names, *(f"site {own}" for own in root.commands["site"].commands)]:
        shown = runner.invoke(app, [*name.split(), "--help"]).stdout.partition("Examples:")[2]
        assert shown.strip().startswith(f"tapdata {name}"), name
        for example in shown.strip().splitlines():
            own, words = root, shlex.split(example)[1:]
            while hasattr(own, "commands"):
                own = own.commands[words.pop(0)]
            own.make_context(name, words)  # It raises for an unknown option, or a wrong value.


def test_the_shell_completes_commands_and_options_and_loads_nothing_heavy():
    for typed, expected in (("tapdata do", ["doctor"]), ("tapdata export --format b", ["bids", "bundle"])):
        asked = {
            "_TAPDATA_COMPLETE": "complete_bash",
            "COMP_WORDS": typed,
            "COMP_CWORD": str(typed.count(" ")),
        }
        done = command("tapdata", env=os.environ | asked | {"PYTHONPROFILEIMPORTTIME": "1"})
        assert done.stdout.split() == expected
        loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "typer" in loaded and not loaded & {"pandas", "duckdb", "dvc", "scipy", "numpy"}
