"""From scores as sites write them to the store. The features and scores are made up."""

import pytest
from helpers import query, run_stages, write_files, write_workbook

from tapdata.schema.params import Consensus, Params
from tapdata.sites.ingest import read_sites
from tapdata.stats import consensus

FEATURES = """\
    file,subject,task,side,visit,medication,speed
    a,007,3.4,L,BL,off,1
    a,007,3.4,R,BL,off,2
    b,007,3.4,L,BL,on,3
    c,007,3.4,L,V04,off,4
    c,007,3.5,L,V04,off,5
    d,8,3.4,R,BL,,6
"""
STAGES = ["ingest", "keypoints", "taps", "ratings"]
STORED = "FROM ratings JOIN trials USING (trial_id) JOIN recordings USING (recording_id)"


@pytest.fixture
def site(study):
    return write_files(study / "sites" / "north", features_csv=FEATURES)


def attached(site, **files):
    """Each score by its file, side and task, and each reject by its line."""
    intake = read_sites([write_files(site, **files)])
    names = {
        recording.trial_id(
            request
        ): f"{recording.file}{request.side[0]}{'+' * (request.task != 'finger_tapping')}"
        for recording in intake.recordings
        for request in recording.requests
    }
    scores = {names.get(rating.trial_id, "3.14"): rating.score for rating in intake.ratings}
    return scores, {row["line"]: row["reason"] for row in intake.rejects}


@pytest.mark.parametrize(
    ("text", "score"),
    [
        ("2", 2),
        ("2.0", 2),
        ("2: Mild", 2),
        ("2 - mild", 2),
        ("2 (Mild)", 2),
        ("MILD", 2),
        ("2: Mild: slower than 10 a minute", 2),
        ("1,5", 1.5),
        ("1,667", 1.667),
        ("UR", None),
        ("101", None),
        ("Unable to rate", None),
    ],
)
def test_ways_to_write_a_score(text, score, site):
    assert attached(site, ratings_csv=f'file,rater,score\nd,x,"{text}"\n') == ({"dr": score}, {})


@pytest.mark.parametrize(
    "text", ["5", "-1", "1-2", "2/3", "2+", "2?", "2: Slight", "2 or 3", "2: mild to moderate"]
)
def test_a_doubtful_score_is_refused(text, site):
    scores, rejects = attached(site, ratings_csv=f"file,rater,score\nd,x,{text}\n")
    assert not scores and text in rejects[2]


def test_scores_of_a_visit_find_their_trials(site):
    rows = ["007,bl,OFF,3.4,L,1", "007,BL,ON,3.4,L,2", "007,V04,,3.5,L,3", "008,BL,OFF,3.4,R,4"]
    lost = {
        6: "differ in medication",
        7: "no recording of left finger_tapping, visit V06",
        8: "no recording",
        9: "several tasks",
    }
    rows += ["007,BL,,3.4,L,0", "007,V06,,3.4,L,0", "9,BL,,3.4,L,0", "007,V04,,,L,0"]
    scores, rejects = attached(
        site,
        ratings_csv="subject,visit,medication,task,side,score,rater\n"
        + "".join(f"{row},x\n" for row in rows),
    )
    assert scores == {"al": 1, "bl": 2, "cl+": 3, "dr": 4}
    assert rejects.keys() == lost.keys() and all(cause in rejects[line] for line, cause in lost.items())


def test_on_and_off_scores_do_not_both_go_to_a_recording_of_unknown_state(site):
    scores, rejects = attached(site, ratings_csv="subject,medication,rater,score\n8,on,x,1\n8,off,y,1\n")
    assert not scores and list(rejects) == [2, 3]


def test_a_score_does_not_pass_from_a_rejected_recording_to_its_sibling(site):
    broken = FEATURES.replace("on,3", "on,oops")
    scores, rejects = attached(
        site, features_csv=broken, ratings_csv="subject,visit,side,rater,score\n007,BL,L,x,1\n"
    )
    assert not scores and "may be its score" in rejects[2]


@pytest.mark.parametrize(
    ("features", "ratings", "cause"),
    [
        ("x,007,3.4,L,,,oops\nz,7,3.4,L,,,1", "subject,side,rater,score\n007,L,x,2", "no recording"),
        ("x,1,3.4,L,,,1\nz,1,3.4,R,,,oops", "subject,task,rater,score\n1,3.4,x,2", "may be its score"),
        ("x,1,3.4,L,,,1\nx,1,3.4,R,,,oops", "file,rater,score\nx,x,2", "may be its score"),
        ("x,1,3.4,L,,off,1", "file,medication,rater,score\nx,ON,x,2", "medication off, not on"),
        ("x,1,3.4,L,,,1\nz,1,3.4,L,,,2", "subject,repeat,rater,score\n1,1,x,2", "several files"),
        (
            "x,1,3.4,L,v_arm_1,,1\nz,1,3.4,L,v_arm_2,,2",
            "subject,visit,rater,score\n1,v,x,2",
            "differ in visit",
        ),
        ("x,1,3.4,L,v_arm_1,,1", "subject,visit,rater,score\n1,v_arm_2,x,2", "no recording"),
        ("x,1,3.4,L,1.1,,1", "subject,visit,rater,score\n1,1.10,x,2", "no recording"),
    ],
)
def test_a_score_that_may_be_of_another_trial_is_refused(features, ratings, cause, site):
    scores, rejects = attached(site, features_csv=f"{FEATURES.split()[0]}\n{features}\n", ratings_csv=ratings)
    assert not scores and cause in rejects[2]


def test_a_table_that_has_both_8_and_008_tells_them_apart(site):
    scores, rejects = attached(site, ratings_csv="subject,rater,score\n8,x,1\n008,y,2\n")
    assert (scores, list(rejects)) == ({"dr": 1}, [3])


PPMI = """\
    REC_ID,PATNO,EVENT_ID,PAG_NAME,PDSTATE,NP3SPCH,NP3FTAPR,NP3FTAPL,NP3HMOVR,NP3HMOVL,NP3BRADY
    1,7,BL,NUPDR3OF,,1,3,101,,,2
    2,7,BL,NUPDRDOSE3,ON,1,,1,,,1
    3,7,V04,NUPDRS3,OFF,1,,2,4,0,UR
"""


def test_ppmi(site, study):
    scores, rejects = attached(site, part3_csv=PPMI, site_yaml="ratings: {table: part3.csv, preset: PPMI}")
    assert {name: scores[name] for name in scores if name != "3.14"} == {
        "ar": 3,
        "al": None,
        "bl": 1,
        "cl": 2,
        "cl+": 0,
    }
    assert list(rejects) == [4] and rejects[4].startswith("NP3HMOVR: ")
    run_stages(study, stages=STAGES)
    assert [
        tuple(row.values())
        for row in query(
            study, "SELECT subject_id, visit, medication, score, rating_kind FROM visit_scores ORDER BY ALL"
        )
    ] == [
        ("007", "BL", "off", 2, "score"),
        ("007", "BL", "on", 1, "score"),
        ("007", "V04", "off", None, "unable"),
    ]
    assert not attached(site, site_yaml="ratings: {table: part3.csv, preset: ppmi, tasks: 3.4}")[1]


@pytest.mark.parametrize(
    "export",
    [
        "study_id,redcap_event_name,redcap_repeat_instance,ft_l\n007,v04_arm_1,,\n007,v04_arm_1,1,2\n",
        "Study ID,Event Name,Repeat Instance,ft_l\n007,V04 (Arm 1: Clinic),1,2: Mild\n",
    ],
)
def test_redcap_raw_and_labelled(export, site):
    mapping = "ratings:\n  preset: redcap\n  scores:\n    ft_l: {task: 3.4, side: left}\n"
    assert attached(site, ratings_csv=export, site_yaml=mapping) == ({"cl": 2}, {})


def test_two_blocks_of_raters_with_the_same_titles(site):
    write_workbook(site / "s.xlsx", S=[[None, "Right", "Left"], ["Video", "Rater 1", "Rater 1"], ["a", 1, 3]])
    mapping = """
        ratings:
          table: s.xlsx
          columns: {file: Video}
          scores:
            Rater 1#1: {rater: one, side: right}
            Rater 1#2: {rater: one, side: left}
    """
    assert attached(site, site_yaml=mapping) == ({"ar": 1, "al": 3}, {})
    assert "more than once" in attached(site, site_yaml="ratings: {table: s.xlsx, scores: Rater 1}")[1][2]


def test_each_kind_of_rating_is_kept_for_what_it_is(site, study):
    rows = ["d,x,1,2", "d,x,3,1", "d,y,9,", "d,z,0,", "d,student,4,", "d,mean,1,", "b,mean,1.33,", "b,x,,"]
    mapping = "ratings: {unable_to_rate: 9}\nraters: {Student: non-expert, mean: average}"
    write_files(site, ratings_csv="file,rater,score,round\n" + "\n".join(rows), site_yaml=mapping)
    run_stages(study, Params(consensus=Consensus(method="maximum")), STAGES)
    assert [
        tuple(row.values())
        for row in query(study, f"SELECT file, rater_id, score, rating_kind {STORED} ORDER BY ALL")
    ] == [
        ("b", "mean", 1.33, "averaged"),
        ("b", "x", None, "blank"),
        ("d", "mean", 1, "averaged"),
        ("d", "student", 4, "score"),
        ("d", "x", 3, "score"),
        ("d", "y", None, "unable"),
        ("d", "z", 0, "score"),
    ]
    assert query(study, "SELECT round, score FROM repeat_ratings") == [{"round": 2, "score": 1}]
    assert query(study, "SELECT score, n_raters FROM consensus ORDER BY 1") == [
        {"score": 1.33, "n_raters": 1},
        {"score": 3, "n_raters": 2},
    ]
    assert not query(study, "FROM rejects")


def test_a_role_for_a_rater_who_is_not_there_is_reported(site):
    _, rejects = attached(
        site, ratings_csv="file,rater,score\nd,student,1\n", site_yaml="raters: {studnet: non_expert}"
    )
    assert "studnet" in rejects[None]


def agreed(trials):
    ratings = [
        {"trial_id": f"{n:03}", "rater_id": name, "score": score, "rater_role": "expert"}
        for n, trial in enumerate(trials)
        for name, score in trial.items()
    ]
    return list(consensus.compute(ratings, Consensus()))


@pytest.mark.parametrize(
    ("scores", "expected"),
    [([0, 1, 2, 4], (1.5, 4, 2)), ([0, 0, 2, 3, 4], (2, 4, 0)), ([0, 1, 4], (1, 4, 1))],
)
def test_median_maximum_and_majority(scores, expected):
    (row,) = agreed([dict(zip("abcde", scores, strict=False))])
    assert (row["median"], row["maximum"], row["majority"]) == expected and row["score"] == row["median"]


def test_the_latent_score_takes_out_a_raters_severity():
    shared = [{"strict": n % 3 + 2, "lenient": n % 3} for n in range(99)]
    *_, by_strict, by_lenient = agreed([*shared, {"strict": 3}, {"lenient": 1}])
    assert (by_strict["latent"], by_lenient["latent"]) == pytest.approx((2, 2), abs=0.02)
