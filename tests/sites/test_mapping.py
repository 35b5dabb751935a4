"""Sites' own tables under a site.yaml. The signals in them are simulated."""

import datetime
import re

import pytest
from helpers import signal_text, write_files, write_workbook

from tapdata.sites.ingest import read_sites

STANDARD = """file,subject,task,side,medication,age,start_s
007_L.csv,007,3.4,left,on,61.5,0.25
008_R.csv,008,3.4,right,,,
"""
ROWS = [["007_L.csv", "007", 3.4, "left", "on", 61.5, 0.25], ["008_R.csv", "008", 3.4, "right"]]
HEADER = STANDARD.split()[0].split(",")


@pytest.fixture
def site(tmp_path):
    return write_files(tmp_path / "north", **{"007_L_csv": signal_text(1), "008_R_csv": signal_text(2)})


def read(site, **files):
    return read_sites([write_files(site, **files)])


def listed(intake):
    assert not intake.rejects
    return [vars(recording) for recording in intake.recordings]


@pytest.fixture
def standard(site):
    clean = listed(read(site, recordings_csv=STANDARD))
    (site / "recordings.csv").unlink()
    return clean


OWN = (
    "Export\nPat. "
    "Nr;Seite;Medikation;Alter;Beginn;Zentrum;Hand\n007;1;1;738;250;N;L\n008;2;-9;-9;;N;R\n009;1;0;1;1;S;L\n"
)
MAPPING = """
    recordings:
      table: Liste.CSV
      where: {Zentrum: N}
      columns: {subject: Pat. Nr, side: Seite, medication: Medikation, age: Alter, start_s: Beginn}
      templates: {file: '{subject}_{Hand}.csv'}
      constants: {task: 3.4}
      values:
        side: {1: L, 2: R}
        medication: {1: on, 0: off}
      missing_values: -9
      units: {age: months, start_s: ms}
"""


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("# Müller\n" + text).encode("cp1252"),
        lambda text: text.replace("  ", "\u00a0 ").encode("utf-8-sig"),
        lambda text: (
            text.replace("missing_values", "Missing Values").replace("{subject:", "{Subject:").encode()
        ),
    ],
)
def test_columns_values_templates_codes_and_units_however_the_mapping_was_saved(saved, site, standard):
    assert listed(read(site, liste_csv=OWN, site_yaml=saved(MAPPING))) == standard


def test_fields_from_file_names(site):
    mapping = """
        recordings:
          files: '*.CSV'
          patterns: {file: '(?P<subject>\\d+)_(?P<side>.)'}
          constants: {task: finger tapping}
    """
    intake = read(site, site_yaml=mapping, notes_csv="a,b\n")
    assert [(item.subject_id, item.requests[0].side) for item in intake.recordings] == [
        ("007", "left"),
        ("008", "right"),
    ]
    assert [(row["file"], "matches none" in row["reason"]) for row in intake.rejects] == [("notes.csv", True)]


def test_a_field_is_split_by_a_pattern_or_put_in_a_template(site):
    mapping = (
        "recordings:\n  templates: {file: '{file}.csv'}\n  patterns: {subject: '(?P<subject>.+)-(?P<side>.)'}"
    )
    (recording,) = read(
        site, recordings_csv="file,subject,task\n007_L,007-L,3.4\n", site_yaml=mapping
    ).recordings
    assert (recording.file, recording.subject_id, recording.requests[0].side) == ("007_L.csv", "007", "left")


def test_a_workbook_with_a_title_formats_and_other_sheets(site, standard):
    rows = [["Site north"], [], HEADER, [*ROWS[0], None, "a note"], [], ROWS[1]]
    book = write_workbook(site / "recordings.xlsx", Notes=[["Read me"]], Data=rows)
    book["Data"]["B4"], book["Data"]["B4"].number_format = 7, "000"
    book["Data"].merge_cells("C4:C6")
    book["Data"].merge_cells("A1:G1")
    book["Data"]["A5"] = "=A4"
    book.save(site / "recordings.xlsx")
    intake = read(site)
    (reject,) = intake.rejects
    assert reject["line"] == 5 and 'sheet "Data": file "=A4"' in reject["reason"]
    assert [vars(recording) for recording in intake.recordings] == standard


def test_two_sheets_that_fit_must_be_chosen_between(site, standard):
    write_workbook(site / "recordings.xlsx", One=[HEADER, ROWS[0]], Two=[HEADER, ROWS[1]])
    assert "One, Two all fit" in read(site).rejects[0]["reason"]
    assert listed(read(site, site_yaml="recordings: {sheet: two}")) == standard[1:]
    assert listed(read(site, site_yaml="recordings: {sheet: '*'}")) == standard


def test_an_item_that_a_spreadsheet_made_a_date_is_refused(site):
    write_workbook(site / "recordings.xlsx", Data=[HEADER, ["007_L.csv", 7, datetime.date(2024, 4, 3), "L"]])
    assert 'task "2024-04-03"' in read(site).rejects[0]["reason"]


def test_a_stated_code_page_and_header_row(site):
    text = "file,subject,task,side\nfile,subject,task,side\n007_L.csv,Łukasz,3.4,L\n".replace("file", "x", 1)
    intake = read(
        site, recordings_csv=text.encode("cp1250"), site_yaml="encoding: cp1250\nrecordings: {header_row: 2}"
    )
    assert [recording.subject_id for recording in intake.recordings] == ["Łukasz"]


def test_every_mistake_in_a_mapping_is_listed_by_line(site):
    mapping = """\
        recordings:
          colums: {subject: id}
          header_row: first
          patterns: {file: '(?P<subject>'}
          side: left
        raters: {a: boss}
    """
    found = {row["line"]: row["reason"] for row in read(site, site_yaml=mapping).rejects}
    causes = {2: "perhaps columns", 3: "integer", 4: "not a regular expression", 5: "goes under", 6: "expert"}
    assert found.keys() == causes.keys() and all(cause in found[line] for line, cause in causes.items())


@pytest.mark.parametrize(
    ("mapping", "reason"),
    [
        ("recordings:\n\ttable: a", "Indent with spaces"),
        ("recordings: {}\nrecordings: {}", "given twice"),
        ("recordings: {table: gone.csv}", "not in the site's folder"),
        ("recordings: {table: ../north/recordings.csv}", "inside the site's folder"),
        ("recordings: {columns: {subject: PID, side: Hand}}", 'column "PID".* column "Hand"'),
        ("recordings: {templates: {file: {subject}}}", "single quotes"),
        ("recordings: {units: {age: weeks}}", "not one of years"),
        ("recordings: {columns: {score: age}}", "not a field of recordings"),
        ("- a", "lines of `key: value`"),
        ("a: &a [*a]", "nested too deeply"),
    ],
)
def test_a_mapping_that_does_not_fit_takes_nothing(mapping, reason, site):
    intake = read(site, recordings_csv=STANDARD, site_yaml=mapping)
    (reject,) = intake.rejects
    assert not intake.recordings and re.search(reason, reject["reason"])


def test_all_problems_of_a_row_are_said_at_once(site):
    (reject,) = read(site, recordings_csv="file,subject,task,side,age\ngone.csv,1,3.9,up,200\n").rejects
    assert all(cause in reject["reason"] for cause in ("gone.csv", '"3.9"', '"up"', '"200"'))


def test_a_copied_file_is_taken_and_reported_and_lookalike_ids_are_mentioned(site, caplog):
    rows = "file,subject,task,side\n007_L.csv,p7,3.4,L\ncopy.csv,P7,3.4,L\n"
    intake = read(site, copy_csv=signal_text(1), recordings_csv=rows)
    first, copy = intake.recordings
    assert (first.duplicate_of, copy.duplicate_of, intake.rejects) == (None, first.recording_id, [])
    assert "sites/north/007_L.csv" in intake.duplicates[0]["reason"] and '"p7" and "P7"' in caplog.text
    assert not read(site, recordings_csv=rows.replace("P7,3.4,L", "p7,3.4,R")).duplicates
