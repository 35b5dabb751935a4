"""Whole commands from process start, beside the usual script and beside importing the libraries.

python benchmarks/commands.py PEER_PYTHON CLIP DEMO [clip] [batch] [rerun]

DEMO is the folder of `tapdata demo`. Each figure is the median of three rounds, in which the sides take
turns.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import av
import yaml

TAPDATA, ROUNDS, N_CLIPS = (
    str(Path(sys.executable).with_name("tapdata")),
    int(os.environ.get("ROUNDS", 3)),
    16,
)
USUAL = str(Path(__file__).resolve().with_name("usual_script.py"))
IMPORTS = sys.executable, "-c", "import duckdb, pandas, pyarrow, scipy.stats, sklearn.ensemble"


def seconds(*command: object, cwd: Path | None = None) -> float:
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), cwd=cwd, check=True, capture_output=True)
    return time.perf_counter() - start


def race(title: str, ours: Callable[[], float], peer: Callable[[], float], faster: bool = True) -> None:
    rounds = [(ours(), peer()) for _ in range(ROUNDS)]
    ratios = sorted(theirs / own if faster else own / theirs for own, theirs in rounds)
    own, theirs = map(median, zip(*rounds, strict=True))
    ratio = (
        f"{median(ratios):.2f}x {'as fast' if faster else 'its time'} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    )
    print(f"{title}: {own:.1f} s against {theirs:.1f} s, {ratio}", flush=True)


def clip(peer: str, video: Path, _: Path, scratch: Path) -> None:
    seconds(TAPDATA, "analyze", video)  # A machine's first run also compiles the networks.
    (f32 := scratch / "f32.yaml").write_text("tracking: {precision: f32}")
    for name, options in (("auto", ()), ("f32", ("--params", f32))):
        race(
            f"analyze, precision {name}, against one process",
            lambda options=options: seconds(TAPDATA, "analyze", video, *options),
            lambda: seconds(peer, USUAL, "hands", 1, scratch, video),
        )


def batch(peer: str, video: Path, _: Path, scratch: Path) -> None:
    (site := scratch / "clinic").mkdir()
    for n in range(N_CLIPS):  # The same pictures in different files, as equal files are tracked once.
        with av.open(str(video)) as reader, av.open(str(site / f"{n}.mp4"), "w") as writer:
            writer.metadata["title"] = str(n)
            stream = writer.add_stream_from_template(reader.streams.video[0])
            for packet in (one for one in reader.demux(video=0) if one.size):
                packet.stream = stream
                writer.mux(packet)
    rows = "".join(f"{n}.mp4,s{n},finger_tapping,left\n" for n in range(N_CLIPS))
    (site / "recordings.csv").write_text(f"file,subject,task,side\n{rows}")
    scores = "".join(
        f"{n}.mp4,{rater},{(n + more) % 3}\n" for n in range(N_CLIPS) for more, rater in enumerate("xy")
    )
    (site / "ratings.csv").write_text(f"file,rater,score\n{scores}")

    def run(precision: str) -> float:
        shutil.rmtree(study := scratch / "study", ignore_errors=True)
        seconds(TAPDATA, "init", study)
        settings = yaml.safe_load((study / "params.yaml").read_text())
        settings["tracking"]["precision"] = precision
        (study / "params.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
        shutil.copytree(site, study / "sites" / site.name)
        return seconds(TAPDATA, "run", cwd=study)

    videos = sorted(site.glob("*.mp4"))
    for precision in ("auto", "f32"):
        race(
            f"run on {N_CLIPS} clips, precision {precision}, against two processes",
            partial(run, precision),
            lambda: seconds(peer, USUAL, "hands", 2, scratch, *videos),
        )


def rerun(_: str, __: Path, demo: Path, scratch: Path) -> None:
    study, turns = shutil.copytree(demo, scratch / "demo", symlinks=True), iter(range(1, ROUNDS + 1))
    seconds(TAPDATA, "run", cwd=study)
    sheet = next(study.glob("sites/*/ratings.csv"))

    def changed() -> float:
        lines, turn = sheet.read_text().splitlines(), next(turns)
        column = lines[0].split(",").index("score")
        cells = lines[3 * turn].split(",")
        cells[column] = str((int(cells[column]) + 2) % 5)
        lines[3 * turn] = ",".join(cells)
        sheet.write_text("\n".join([*lines, ""]))
        return seconds(TAPDATA, "run", cwd=study)

    race("the demo after one changed score, against the imports", changed, lambda: seconds(*IMPORTS), False)
    race("with nothing changed", lambda: seconds(TAPDATA, "run", cwd=study), lambda: seconds(*IMPORTS), False)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (clip, batch, rerun)}
    for name in sys.argv[4:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](sys.argv[1], Path(sys.argv[2]).resolve(), Path(sys.argv[3]), Path(folder))
