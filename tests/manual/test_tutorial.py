"""The tutorial, command by command, in an empty folder. Its data are simulated."""

import os

import pytest
from following import check_shown, follow, steps_of
from helpers import ROOT, command, query

GIT = {f"GIT_{who}_{what}": "simulated" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = start = tmp_path_factory.mktemp("tutorial")
    outputs = []
    for step in steps_of(ROOT / "docs" / "tutorial.md"):
        printed = ""
        for words in step.commands:
            if words[0] == "cd":
                folder = (folder / words[1]).resolve(strict=True)
            else:
                printed += follow(words, folder, os.environ | GIT)
        outputs.append((step.shown, printed))
    return start, outputs


def test_it_prints_what_the_page_shows(followed):
    assert sum(bool(shown) for shown, _ in followed[1]) >= 6
    for shown, printed in followed[1]:
        check_shown(shown, printed)


def test_the_clone_has_the_same_model_and_taps(followed):
    first, clone = followed[0] / "my-study", followed[0] / "copy"
    for rows in ("FROM models WHERE model_version IS NOT NULL", "FROM taps ORDER BY ALL"):
        assert query(first, rows) and query(first, rows) == query(clone, rows)
    assert "simulated" in (clone / "reports" / "index.html").read_text("utf-8")


def test_methods_refuses_settings_that_did_not_make_the_results(followed):
    settings = followed[0] / "copy" / "params.yaml"
    settings.write_bytes(settings.read_bytes().replace(b"lowpass_hz: 10.0", b"lowpass_hz: 8.0"))
    refused = command("tapdata", "methods", cwd=settings.parent, expect=1)
    assert not refused.stdout and "taps" in refused.stderr and "tapdata run" in refused.stderr


def test_samples_overwrite_nothing(followed):
    assert "not empty" in command("tapdata", "samples", cwd=followed[0], expect=1).stderr
