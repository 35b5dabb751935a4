"""Input past a limit is refused before the work begins, and nothing makes the decoder open another file."""

import os
import zipfile

import pytest
from helpers import transcode, write_files

import tapdata
from tapdata.formats.files import locate
from tapdata.schema import limits
from tapdata.sheets.workbook import read_workbook


@pytest.mark.parametrize(
    ("filters", "cause"), [(["scale=8200:16"], "8200 by 16 pixels"), (["setpts=N*4000/TB"], "4.4 hours")]
)
def test_a_video_too_large_or_too_long(filters, cause, simulated_video, tmp_path):
    with pytest.raises(tapdata.TapdataError, match=f"{cause}, which is over"):
        tapdata.analyze(transcode(simulated_video, tmp_path / "a.mkv", filters, n_frames=5))


@pytest.mark.parametrize(
    ("name", "size"),
    [("a.mp4", limits.MAX_VIDEO_BYTES), ("a.edf", limits.MAX_SENSOR_BYTES), ("a.csv", limits.MAX_TEXT_BYTES)],
)
def test_a_file_too_large(name, size, tmp_path):
    (tmp_path / name).write_text("time,value\n" + "0,1\n" * 10_000)
    os.truncate(tmp_path / name, size + 1)  # It takes no room on the disk.
    with pytest.raises(tapdata.TapdataError, match=f"limit of {size // 10**9} GB"):
        tapdata.analyze(tmp_path / name)


def test_too_many_rows_too_deep_a_nesting_and_too_large_a_workbook(tmp_path, monkeypatch):
    write_files(
        tmp_path,
        a_csv="time,value" + "\n" * (limits.MAX_TEXT_ROWS + 1),
        a_json='{"linePlot": ' + "[" * 60 + "]" * 60 + "}",
    )
    with pytest.raises(tapdata.TapdataError, match="20,000,001 rows"):
        tapdata.analyze(tmp_path / "a.csv")
    with pytest.raises(tapdata.TapdataError, match="50 levels"):
        tapdata.analyze(tmp_path / "a.json", format="visionmd")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 200_000)
    monkeypatch.setattr("tapdata.sheets.workbook.MAX_TEXT_BYTES", 100_000)
    with pytest.raises(tapdata.TapdataError, match="over tapdata's limit"):
        read_workbook(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile a.mp4\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:4,\na.mp4\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_or_an_address_is_not_opened(playlist, site):
    for name in ("list.mp4", "list.m3u8"):
        (site / name).write_text(playlist)
        with pytest.raises(tapdata.TapdataError, match="not a video in a known container"):
            tapdata.analyze(site / name, format="video")
    for name in ("file://a.mp4", "concat:a.mp4|b.mp4", "../north/a.mp4"):
        with pytest.raises(tapdata.TapdataError, match="site's folder"):
            locate(site, name)
