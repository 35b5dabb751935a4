"""`tapdata site add`, on a folder of simulated signals."""

import json

import jsonschema
import pytest
from helpers import ROOT, command, signal_text, write_files
from ruamel.yaml import YAML

from tapdata.errors import InputError
from tapdata.pipeline.add_site import add_site
from tapdata.sites.ingest import read_sites

TABLE = """\
    Our list
    Patient ID;Video;Hand;DBS;Gender;Rater 1;Rater 2
    007;a.csv;L;ON;1;2: Mild;-99
    008;b.csv;R;OFF;2;1;1
"""


@pytest.fixture
def folder(tmp_path_factory):
    files = {"a_csv": signal_text(1), "b_csv": signal_text(2), "it's #1: a list_csv": TABLE}
    return write_files(tmp_path_factory.mktemp("incoming") / "leeds", **files)


def test_a_draft_says_what_it_cannot_tell_and_runs_once_finished(study, folder):
    said = command("tapdata", "site", "add", folder, cwd=study).stdout
    assert all(doubt in said for doubt in ("the task", 'what 1, 2 mean in "Gender"', "-99"))
    assert "lacks task" in command("tapdata", "validate", "leeds", cwd=study, expect=1).stdout
    mapping = study / "sites" / "leeds" / "site.yaml"
    mapping.write_text(mapping.read_text().replace("  # ", "  ").replace("'?'", "f", 1).replace("'?'", "m"))
    intake = read_sites([mapping.parent])
    assert [(item.subject_id, item.stimulation, item.sex) for item in intake.recordings] == [
        ("007", "on", "female"),
        ("008", "off", "male"),
    ]
    assert (sorted(rating.score for rating in intake.ratings), intake.rejects) == ([1, 1, 2], [])
    assert not (folder / "site.yaml").exists()


def test_fields_are_drafted_from_file_names(study, tmp_path_factory):
    folder = write_files(
        tmp_path_factory.mktemp("in") / "x",
        **{"p1_toe tap_L_off_csv": signal_text(), "p2_FT_right_ON_csv": signal_text(1)},
    )
    site, doubts = add_site(study, folder, "york", link=True)
    assert len(doubts) == 2 and "or stimulation" in doubts[0] and "the subject" in doubts[1]
    lines = [line for line in (site / "site.yaml").read_text().splitlines() if "  file: " not in line]
    (site / "site.yaml").write_text("\n".join(lines).replace("  # ", "  "))
    found = [
        (item.subject_id, item.medication, item.requests[0].task, item.requests[0].side)
        for item in read_sites([site]).recordings
    ]
    assert found == [("p1", "off", "toe_tapping", "left"), ("p2", "on", "finger_tapping", "right")]


def test_other_scales_are_left_out_and_titles_and_names_are_read(study):
    site = write_files(
        study / "sites" / "a",
        features_csv=(
            "ID,Patient ID,task,Worse side,Tested,medication,f\n1,p,3.4,R,L,off,1\n2,p,3.4,R,L,on,2\n"
        ),
        scores_OFF_csv="subject,examiner,HY score,updrs_3_3_left,score_3.4_L\np,ann,2,3,Slight\n",
        more_csv="subject,rater,FT_L_ON\np,bob,0\n",
    )
    _, doubts = add_site(study, site, None, link=False)
    assert all(
        any(text in doubt for doubt in doubts)
        for text in ("HY score, updrs_3_3_left", "medication off", "or ID")
    )
    intake = read_sites([site])
    assert {(item.subject_id, item.requests[0].side) for item in intake.recordings} == {("p", "left")}
    assert {(item.rater_id, item.medication, item.score) for item in intake.ratings} == {
        ("ann", "off", 1),
        ("bob", "on", 0),
    }
    assert not intake.rejects


def test_nothing_is_overwritten(study, folder):
    site, _ = add_site(study, folder, None, link=False)
    (site / "site.yaml").write_text("# mine")
    assert add_site(study, site, None, link=False) == (site, None)
    for source, name, cause in (
        (folder, None, "already exists"),
        (folder, "../x", "cannot be"),
        (study, "all", "own sites"),
    ):
        with pytest.raises(InputError, match=cause):
            add_site(study, source, name, link=False)
    assert (site / "site.yaml").read_text() == "# mine"


def test_the_published_schema_takes_the_mappings_and_refuses_a_typo():
    schema = jsonschema.Draft202012Validator(json.loads((ROOT / "schemas/v3/site.schema.json").read_text()))
    mappings = [YAML(typ="safe").load(path) for path in ROOT.glob("validation/sites/*.yaml")]
    assert len(mappings) > 5
    for mapping in mappings:
        schema.validate(mapping)
    assert not schema.is_valid({"recordings": {"colums": {}}})
