"""A subject's page. The motion is simulated."""

import shutil

import pytest
from helpers import command

from tapdata import TapdataError
from tapdata.report.subject import subject_page

FIRST = "<i>$x^$"


def test_only_a_change_beyond_the_retest_error_is_marked(followed, page, tmp_path):
    command("tapdata", "report", "--subject", FIRST, "--out", tmp_path / "one.html", cwd=followed)
    page.goto((tmp_path / "one.html").as_uri())
    assert [title.partition(" (")[0] for title in page.locator("h3").all_inner_texts()[:2]] == [
        "Visit Week 2",
        "Visit Week 12",
    ]
    early, late, errors = page.locator(".visit table").all()
    assert early.locator("th").all_inner_texts()[1:] == [
        f"{side}, medication {state}" for side in ("Left", "Right") for state in ("OFF", "ON")
    ]
    marks = [
        [
            cell.locator(".change").all_inner_texts()
            for cell in table.locator("tr:has-text('Mean amplitude') td").all()[1:]
        ]
        for table in (early, late)
    ]
    assert [[len(cell) for cell in row] for row in marks] == [[0, 1, 0, 0], [0, 1, 0, 0]]
    for (mark,), words, size in [
        (marks[0][1], "▲ up # from OFF", 0.5),
        (marks[1][1], "▼ down # from Week 2", 0.52),
    ]:
        number = mark.split()[2]
        assert mark.replace(number, "#") == words and float(number) == pytest.approx(size, abs=0.03)
    assert "23 retests between visits at this site" in errors.inner_text()
    assert early.locator("svg polyline").count() > 4 and early.locator("svg circle").count() == 48
    assert "<u>Ada: 3" in early.inner_text() and "model default" in early.inner_text()
    assert page.inner_text("h1") == f"Subject {FIRST}" and not page.locator("i, u, script, img, link").count()


def test_an_unknown_error_is_said_and_marks_nothing(followed, tmp_path):
    shutil.rmtree((study := shutil.copytree(followed, tmp_path / "copy")) / "store" / "test_retest")
    text = subject_page(study, FIRST).decode()
    assert "error of these measures is not known" in text and "▲" not in text
    with pytest.raises(TapdataError, match=r'no subject "S3" at its last run\. Nearest: s3'):
        subject_page(study, "S3")
