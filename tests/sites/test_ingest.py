import re
import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tapdata.sites.ingest import read_sites

RECORDINGS = """file,subject,task,side,age,medication,mirrored
a.mp4,007,finger_tapping,right,61.5,on,no
b.mp4,Zoë,finger_tapping,both,,,yes
"""
RATINGS = "file,side,rater,score\na.mp4,right,NA,2\nb.mp4,left,Müller,0\n"
HEAD = "file,subject,task,side,start_s,end_s\n"
GOOD = "a.mp4,1,finger_tapping,right,,\n"
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: ("sep=;\n" + text.replace(",", ";").replace("61.5", "61,5")).encode(),
    "title and gaps": lambda text: ('Site "North, 2024\n\n' + text.replace("\n", ",,\n,,,\n")).encode(),
    "padded": lambda text: text.replace(",", "\u00a0, ").encode(),
    "quoted": lambda text: re.sub(r"[^,\n]+", r' "\g<0>" ', text).encode(),
    "paths from windows": lambda text: text.replace("a.mp4", "D:\\Study\\north\\a.mp4").encode(),
    "labels": lambda text: text.replace(",2\n", ",2: Mild\n").replace(",0\n", ",Normal\n").encode(),
    "typed": lambda text: (
        text.replace("file,", "File,")
        .replace("right", "R")
        .replace("finger_tapping", "Finger tapping")
        .replace(",on,", ",ON,")
        .replace(",2\n", ",2.0\n")
        .replace("a.mp4", ".\\A.MP4")
        .replace("ë", "e\u0308")
        .encode()
    ),
}


def read(site, recordings, ratings=None):
    for name, content in (("recordings.csv", recordings), ("ratings.csv", ratings)):
        if content is not None:
            (site / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sites([site])


def content(intake):
    ratings = {(rating.trial_id, rating.rater_id, rating.score) for rating in intake.ratings}
    return [vars(recording) for recording in intake.recordings], ratings, intake.rejects


def test_a_clean_site(site):
    intake = read(site, RECORDINGS, RATINGS)
    facts = [
        (item.subject_id, item.age_years, item.mirrored, len(item.requests)) for item in intake.recordings
    ]
    assert facts == [("007", 61.5, False, 1), ("Zoë", None, True, 2)]
    assert {(rating.rater_id, rating.score) for rating in intake.ratings} == {("NA", 2), ("Müller", 0)}
    assert not intake.rejects


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_sheet_reads_the_same_however_it_was_saved(form, site):
    clean = content(read(site, RECORDINGS, RATINGS))
    assert content(read(site, SAVED_AS[form](RECORDINGS), SAVED_AS[form](RATINGS))) == clean


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("c.mp4,2,finger_tapping,left,,", "not in the site's folder"),
        ("../north/b.mp4,2,finger_tapping,left,,", "inside the site's folder"),
        ("/videos/b.mp4,2,finger_tapping,left,,", "inside the site's folder"),
        ("b.mp4,,finger_tapping,left,,", "subject is empty"),
        ("b.mp4,2,finger_tapping,up,,", 'side "up" is not one of left, right, both'),
        ("b.mp4,2,walking,left,,", "not one of"),
        ("b.mp4,2,finger_tapping,left,0:72,", "not a number"),
        ("b.mp4,2,finger_tapping,left,5,2", "not after"),
        ("b.mp4,2,finger_tapping,left,1,5,9", "more cells"),
        ("a.mp4,1,finger_tapping,both,,", "Repeats and other tasks need"),
    ],
)
def test_a_bad_row_is_rejected_by_line_and_the_rest_is_taken(row, reason, site):
    intake = read(site, f"{HEAD}{GOOD}\n{row}\n")
    (reject,) = intake.rejects
    assert (reject["site_id"], reject["file"], reject["line"]) == ("north", "recordings.csv", 4)
    assert reason in reject["reason"]
    assert [recording.file for recording in intake.recordings] == ["a.mp4"]


@pytest.mark.parametrize(
    ("sheet", "reason"),
    [
        (None, "missing"),
        ("", "empty"),
        ("file,subject,side\n", "lacks task"),
        ("file,subject,task,side,Side\n", "more than once"),
        (HEAD + '"' + GOOD + GOOD, "quotation mark"),
        ((HEAD + "é").encode() + b"\xe9", "mixes UTF-8"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_an_unreadable_manifest_is_one_reject(sheet, reason, site):
    (reject,) = read(site, sheet).rejects
    assert reason in reject["reason"]


def test_rows_that_contradict_each_other_are_both_rejected(site):
    intake = read(site, HEAD + GOOD + "a.mp4,2,finger_tapping,left,,\n")
    assert [reject["line"] for reject in intake.rejects] == [2, 3] and not intake.recordings


def test_a_subject_of_two_sexes_has_none_and_is_reported(site):
    intake = read(site, "file,subject,task,side,sex\na.mp4,1,3.4,L,f\nb.mp4,1,3.4,R,m\n")
    assert [recording.sex for recording in intake.recordings] == [None, None]
    assert "more than one sex" in intake.rejects[0]["reason"]


def test_bad_ratings_are_rejected_and_a_blank_is_null(site):
    rows = ["a,5", "b,1-2", "c,1", "c,2", "d,3", "d,3", "e,"]
    ratings = "file,side,rater,score\n" + "".join(f"a.mp4,right,{row}\n" for row in rows)
    intake = read(site, HEAD + GOOD, ratings + "a.mp4,left,f,1\nb.mp4,left,g,1\n")
    assert [(rating.rater_id, rating.score) for rating in intake.ratings] == [("d", 3), ("e", None)]
    assert sorted(reject["line"] for reject in intake.rejects) == [2, 3, 4, 5, 7, 9, 10]


def test_a_rating_of_a_repeated_trial_must_say_which(site):
    recordings = HEAD + "a.mp4,1,3.4,R,2,4\na.mp4,1,3.4,R,0,2\n"
    intake = read(
        site, recordings, "file,side,rater,score,repeat\na.mp4,R,x,1,1\na.mp4,R,x,2,2\na.mp4,R,x,3,\n"
    )
    assert [request.start_s for request in intake.recordings[0].requests] == [0, 2]
    assert len({rating.trial_id for rating in intake.ratings}) == 2
    assert "Say which" in intake.rejects[0]["reason"]


@pytest.mark.parametrize(
    ("row", "ratings"),
    [("1,3.4,R,0,oops", 0), ("1,3.4,R,3,5", 0), ("1,3.4,L,0,oops", 1), ("1,3.5,R,0,oops", 1)],
    ids=["bad cell", "overlap", "other side", "other task"],
)
def test_a_rejected_repeat_does_not_pass_its_rating_to_the_next(row, ratings, site):
    recordings = f"{HEAD}a.mp4,1,3.4,R,4,6\na.mp4,{row}\n"
    intake = read(site, recordings, "file,side,rater,score,repeat\na.mp4,R,x,3,1\n")
    assert len(intake.recordings[0].requests) == 1
    assert (len(intake.ratings), len(intake.rejects)) == (ratings, 2 - ratings)


def test_a_linked_file_is_read_and_a_linked_folder_is_refused(site, simulated_video):
    (site / "link.mp4").symlink_to(simulated_video)
    (site / "folder").symlink_to(simulated_video.parent)
    intake = read(site, f"{HEAD}link.mp4,1,3.4,R,,\nfolder/{simulated_video.name},2,3.4,R,,\n")
    assert [recording.file for recording in intake.recordings] == ["link.mp4"]
    assert "linked folder" in intake.rejects[0]["reason"]


def test_unused_columns_and_videos_are_mentioned(site, caplog):
    intake = read(site, "file,subject,task,side,mirored\na.mp4,1,3.4,R,yes\n")
    assert "mirored" in caplog.text
    assert [row["file"] for row in intake.files if row["status"] == "unread"] == ["b.mp4"]


def test_ids_survive_moving_the_study_and_adding_rows(site, tmp_path_factory):
    before = read(site, HEAD + GOOD).recordings[0].recording_id
    moved = shutil.copytree(site, tmp_path_factory.mktemp("moved") / "sites" / "north")
    assert read(moved, HEAD + "b.mp4,2,3.4,L,,\n" + GOOD).recordings[0].recording_id == before


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(alphabet='ab.mp4,;"\n\r\t 13R\0/é', max_size=80) | st.text(max_size=40))
def test_any_text_ends_in_recordings_or_rejects(site, text):
    intake = read(site, HEAD + GOOD + text, "file,side,rater,score\n" + text)
    assert intake.recordings or intake.rejects
