"""Features that a site computed itself. All are made up."""

import re

import numpy as np
import pytest
from helpers import query, run_stages, signal_text, write_files, write_workbook

import tapdata
from tapdata.sites.ingest import read_sites
from tapdata.store.cohort import register_people
from tapdata.store.integrity import store_problems

CLEAN = "file,subject,task,side,Speed,Höhe\na.mp4,007,3.4,left,1234.5,0.25\nb.mp4,8,3.7,right,-0.000015,\n"
EXPECTED = [{"Speed": 1234.5, "Höhe": 0.25}, {"Speed": -0.000015, "Höhe": None}]
SAVED_AS = {
    "clean": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")).encode(),
    "thousands": lambda text: text.replace("1234.5", '"1,234.5"').encode(),
    "units in cells": lambda text: text.replace("0.25", "250 ms").encode(),
    "full width": lambda text: text.replace("left", "\uff2c").replace("0.25", "\uff10.25").encode(),
    "exponent and NA": lambda text: text.replace("-0.000015,", "\N{MINUS SIGN}1.5E-05,NaN").encode(),
    "title and index": lambda text: (
        "Features, by subject\n\n," + text.replace("\na", "\n0,a").replace("\nb", "\n1,b")
    ).encode(),
    "comments and scores": lambda text: (
        text.replace("Höhe", "Höhe,note,UPDRS score")
        .replace("0.25", "0.25,ok,2")
        .replace(",\n", ",,,1\n")
        .encode()
    ),
}


def read(tmp_path, **files):
    return read_sites([write_files(tmp_path / "north", **files)])


@pytest.mark.parametrize("form", SAVED_AS)
def test_features_read_the_same_however_they_were_saved(form, tmp_path):
    intake = read(tmp_path, features_csv=SAVED_AS[form](CLEAN))
    assert ([row.values for row in intake.imported], intake.rejects) == (EXPECTED, [])
    assert [recording.subject_id for recording in intake.recordings] == ["007", "8"]


@pytest.mark.parametrize(
    ("row", "reason", "taken"),
    [
        ("c,9,3.4,L,fast,1", '"fast" is not a number', 2),
        ('c,9,3.4,L,"1,234",1', "thousands", 2),
        ("c,9,3.4,L,1", "fewer cells", 2),
        ("a.mp4,007,3.4,L,1234.5,0.25", "duplicate of line 2", 2),
        ("a.mp4,007,3.4,L,1,0.25", "different values of Speed", 1),
        ("a.mp4,9,3.4,R,1,1", "different values of subject", 1),
    ],
)
def test_a_bad_row_is_rejected(row, reason, taken, tmp_path):
    intake = read(tmp_path, features_csv=f"{CLEAN}{row}\n")
    assert (intake.rejects[-1]["line"], len(intake.imported)) == (4, taken)
    assert reason in intake.rejects[-1]["reason"]


def test_scores_are_no_features_and_codes_hide_no_column(tmp_path):
    table = (
        "subject,task,side,FT_score,z_score,lag,share\n1,3.4,L,2,0.3,250 "
        "ms,25%\n2,3.4,L,0,1.7,ND,ND\n3,3.4,L,1,0,ND,ND\n"
    )
    intake = read(tmp_path, features_csv=table, site_yaml="features: {missing_values: ND}")
    assert intake.imported[0].values == {"z_score": 0.3, "lag": 0.25, "share": 0.25}


def test_a_thousands_mark_is_told_from_the_other_columns(tmp_path):
    (reject,) = read(tmp_path, features_tsv="subject\ttask\tside\ta\tb\n1\t3.4\tL\t1,250\t0.5\n").rejects
    assert "thousands" in reject["reason"]


def test_names_units_and_codes_are_mapped_and_sites_share_a_feature(study, caplog):
    north = write_files(study / "sites" / "north", features_csv="subject,task,side,Period\n1,3.4,L,0.25\n")
    south = write_files(
        study / "sites" / "south",
        site_yaml="""
            features:
              table: '*.xlsx'
              patterns: {table: '(?P<task>..)\\.xlsx'}
              templates: {subject: 'row-{row}'}
              constants: {side: unknown}
              take: [T*]
              rename: {T_mean: period}
              units: {T_mean: ms}
              missing_values: {T_mean: -1}
        """,
    )
    write_workbook(south / "FT.xlsx", S=[["T_mean", "other"], [300, 1], [-1, 1]])
    run_stages(study)
    rows = query(
        study,
        "SELECT subject_id, side, start_s, "
        "Period FROM trials JOIN features_imported USING (trial_id) ORDER BY 1",
    )
    assert [tuple(row.values()) for row in rows] == [
        ("1", "left", None, 0.25),
        ("row-1", None, None, 0.3),
        ("row-2", None, None, None),
    ]
    assert query(
        study, "SELECT DISTINCT feature, unit FROM features JOIN feature_definitions USING (feature)"
    ) == [{"feature": "Period", "unit": "s"}]
    assert not store_problems(study)
    assert "states a unit and another none" in caplog.text
    write_files(north, site_yaml="features: {units: {Period: frames}}")
    assert "in frames and in s" in read_sites([north, south]).rejects[0]["reason"]


def test_features_join_the_trial_of_a_listed_recording(study):
    write_files(
        study / "sites" / "north",
        a_csv=signal_text(),
        recordings_csv="file,subject,task,side\na.csv,1,3.5,L\n",
        features_csv="file,subject,task,side,it's,visit\nA.csv,1,3.5,L,7,V1\na.csv,1,3.5,R,7,V1\n",
    )
    run_stages(study)
    (row,) = query(study, "FROM features_imported JOIN features_motor USING (trial_id)")
    assert (row["it's"], row["interval_mean_s"]) == pytest.approx((7, 1 / 3), rel=0.01)
    assert query(study, "SELECT visit FROM recordings") == [{"visit": "V1"}]
    assert [row["line"] for row in query(study, "FROM rejects")] == [3]


def test_rows_at_two_sites_are_reported_and_count_once_and_in_one_fold(study):
    rng = np.random.default_rng(0)
    values, scores = rng.normal(size=(20, 5)), rng.integers(0, 4, 20)

    def site(name, rows, digits):
        lines = [
            f"{name}{n // 2},3.4,{'LR'[n % 2]},{scores[n]},{scores[n]},"
            + ",".join(f"{x:.{digits}g}" for x in values[n])
            for n in rows
        ]
        table = "subject,task,side,x,y,a,b,c,d,e\n" + "\n".join(lines) + "\n"
        write_files(study / "sites" / name, features_csv=table, site_yaml="features: {scores: [x, y]}")
        return table

    site("a", range(20), 17)
    table = site("b", range(0, 20, 2), 10)
    write_files(
        study / "sites" / "b", features_csv=table + "".join(f"b{n},3.5,L,1,1,1,2,3,4,5\n" for n in range(10))
    )
    run_stages(study)
    assert query(
        study, "SELECT site_id, count(*) AS n FROM trials JOIN quality USING (trial_id) GROUP BY 1"
    ) == [{"site_id": "b", "n": 10}]
    assert query(study, "SELECT n_trials, n_subjects FROM models WHERE task = 'finger_tapping'") == [
        {"n_trials": 20, "n_subjects": 10}
    ]
    counts = query(
        study, "SELECT site_id, n FROM reliability WHERE task = 'finger_tapping' AND statistic = 'icc_a1'"
    )
    assert {row["site_id"]: row["n"] for row in counts} == {None: 20, "a": 20, "b": 10}
    with tapdata.connect(study) as connection:
        register_people(connection)
        assert connection.sql("SELECT count(*), count(DISTINCT person) FROM people").fetchall() == [(20, 10)]
