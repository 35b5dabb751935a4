"""How long the command takes to answer, beside the libraries that it stands on.

python benchmarks/startup.py STUDY
"""

import subprocess
import sys
import sysconfig
import time
from pathlib import Path
from statistics import median

ROUNDS = 15


def seconds(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, cwd=sys.argv[1], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    tapdata = str(Path(sysconfig.get_path("scripts"), "tapdata"))
    for arguments, peer in (
        (["--help"], "import typer"),
        (
            ["sql", "SELECT count(*) FROM taps"],
            "import duckdb; duckdb.sql(\"SELECT count(*) FROM 'store/taps/*.parquet'\").fetchall()",
        ),
    ):
        rounds = [
            (seconds([tapdata, *arguments]), seconds([sys.executable, "-c", peer])) for _ in range(ROUNDS)
        ]
        ours, theirs = map(median, zip(*rounds, strict=True))
        print(f"tapdata {arguments[0]}: {ours:.2f} s, {ours / theirs:.1f}x `{peer}`")
