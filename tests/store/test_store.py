import json

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import publish, query
from hypothesis import given
from hypothesis import strategies as st

import tapdata
from tapdata.schema.arrow import to_arrow
from tapdata.schema.pandera_tables import problems
from tapdata.schema.tables import TABLES
from tapdata.schema.validation import is_plainly_valid
from tapdata.simulate.hand import Hand
from tapdata.simulate.motion import Motion
from tapdata.store.integrity import store_problems
from tapdata.store.keypoints import keypoint_rows, stored_track
from tapdata.store.layout import create_store, part_path

SUBJECT = {"site_id": "a", "subject_id": "1"}
RECORDING = {
    **SUBJECT,
    **dict.fromkeys(["recording_id", "file", "format", "sha256"], "r"),
    **{"modality": "video", "mirrored": False, "duration_s": 9},
}
TRIAL = {
    **RECORDING,
    "trial_id": "t",
    "task": "finger_tapping",
    "side": "left",
    "repeat": 1,
    "start_s": 1,
    "end_s": 2,
    "trusted": True,
}


@pytest.fixture
def filled(study):
    publish(study, subjects=[SUBJECT], recordings=[RECORDING], trials=[TRIAL])
    return study


def test_an_empty_store_has_every_table_with_its_types(study):
    for name, table in TABLES.items():
        described = [(row["column_name"], row["column_type"]) for row in query(study, f"DESCRIBE {name}")]
        assert described == [(column.name, column.type) for column in table.columns]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ([TRIAL | {"side": "up"}], "side"),
        ([TRIAL | {"start_s": -1}], "start_s"),
        ([TRIAL | {"end_s": float("inf")}], "finite"),
        ([TRIAL | {"end_s": 0.5}], "start_s <= end_s"),
        ([TRIAL | {"task": None}], "null"),
        ([TRIAL, TRIAL], "not unique"),
        ([TRIAL | {"recording_id": "x"}], "not in recordings"),
    ],
)
def test_a_bad_write_changes_nothing(rows, fault, filled):
    before = {path: path.read_bytes() for path in filled.rglob("*.*")}
    with pytest.raises(tapdata.TapdataError, match=fault):
        publish(filled, subjects=[SUBJECT | {"sex": "male"}], trials=rows)
    assert {path: path.read_bytes() for path in filled.rglob("*.*")} == before


@given(st.data())
def test_the_quick_check_agrees_with_pandera(data):
    name = data.draw(st.sampled_from(["trials", "taps", "ratings", "predictions"]))
    cells = {"VARCHAR": [None, "left", "x"], "BOOLEAN": [None, True], "INTEGER": [None, -1, 1, 5]}
    good = {"VARCHAR": "x", "BOOLEAN": True}
    row = {one.name: one.values[0] if one.values else good.get(one.type, 1) for one in TABLES[name].columns}
    column = data.draw(st.sampled_from(TABLES[name].columns))
    cell = data.draw(st.sampled_from(cells.get(column.type, [None, -1, 0.5, 5, float("nan"), float("inf")])))
    rows = to_arrow(name, [row | {column.name: cell}, *[row] * data.draw(st.booleans())])
    assert is_plainly_valid(name, rows) == (not problems(name, rows))


def test_a_wrong_type_or_column_is_a_problem():
    rows = to_arrow("subjects", [SUBJECT])
    assert not problems("subjects", rows)
    assert problems("subjects", rows.drop_columns("sex"))
    assert problems("subjects", rows.set_column(1, "subject_id", [[1]]))


def test_an_open_connection_sees_a_later_write(filled):
    with tapdata.connect(filled) as connection:
        publish(filled, trials=[TRIAL | {"side": "right"}])
        assert connection.execute("SELECT side FROM trials").df().side.tolist() == ["right"]


def test_validation_finds_what_was_changed_behind_its_back(filled):
    assert not store_problems(filled)
    pq.write_table(to_arrow("trials", [TRIAL | {"subject_id": "2"}]), part_path(filled, "trials", "extra"))
    assert ["not in subjects" in str(p) or "more than once" in str(p) for p in store_problems(filled)] == [
        True
    ] * 2
    part_path(filled, "trials", "extra").write_text("torn")
    assert "not a readable Parquet" in str(store_problems(filled)[0])


def test_a_newer_format_is_refused_by_name(study):
    (study / "store" / "format.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(tapdata.TapdataError, match="format 99"):
        tapdata.connect(study)


def test_a_folders_name_is_only_a_name(tmp_path):
    study = tmp_path / "o'Neil [2024] sex=male *"
    create_store(study)
    publish(study, subjects=[SUBJECT])
    assert query(study, "SELECT subject_id, sex FROM subjects") == [{"subject_id": "1", "sex": None}]


def test_keypoints_come_back_as_they_went_in():
    track = Hand(Motion(), hidden_s=(1, 2)).tracked(30, 0.01)
    track.points_px[3, 8] = track.confidence[3, 8] = np.nan
    track.resting[7] = True
    back = stored_track(keypoint_rows("r", [Hand(Motion()).tracked(25), track]), 1, "hand", 1.0)
    assert back.depth_mm is None
    for name in vars(track).keys() - {"depth_mm"}:
        np.testing.assert_allclose(getattr(back, name), getattr(track, name), rtol=1e-6)


def test_attach_adds_the_tables_to_a_users_connection_and_writes_nothing(filled, tmp_path):
    with duckdb.connect(tmp_path / "own.duckdb") as own:
        own.execute("CREATE TABLE genes AS SELECT '1' AS subject_id, 'GBA' AS gene")
    with duckdb.connect(tmp_path / "own.duckdb", read_only=True) as own:
        for _ in range(2):
            assert tapdata.attach(own, filled) is own
        assert own.sql("SELECT gene, side FROM genes JOIN trials USING (subject_id)").fetchall() == [
            ("GBA", "left")
        ]
        tapdata.attach(own, filled, "other study")
        assert own.sql('SELECT count(*) FROM "other study".freezes, genes').fetchall() == [(0,)]
    with duckdb.connect() as own:
        own.execute("CREATE TABLE trials AS SELECT 7 AS n")
        with pytest.raises(tapdata.TapdataError, match="already has trials"):
            tapdata.attach(own, filled)
        tapdata.attach(own, filled, "study")
        assert own.sql("SELECT n, side FROM memory.trials, study.trials").fetchall() == [(7, "left")]
        assert own.sql("FROM study.confusion").fetchall() == [] and own.sql("FROM trials").fetchall() == [
            (7,)
        ]
