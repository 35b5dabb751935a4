"""An hour of simulated accelerometer at 5000 Hz through `tapdata analyze`: python benchmarks/sensor.py

The peer only loads the same CSV with pandas. Each is timed from the start of its process.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE_HZ, HOUR_S = 5000, 3600


def write(path: Path) -> None:
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    from tapdata.simulate.sensor import Session, block_at

    rng = np.random.default_rng(0)
    session = Session([block_at(severity, rng) for severity in (0, 1.5, 3)], 7.5)
    acc = session.sampled(RATE_HZ)[1].round(5)
    turns = -(-HOUR_S * RATE_HZ // len(acc))
    columns = {"time": np.arange(turns * len(acc)) / RATE_HZ} | dict(
        zip("xyz", np.tile(acc.T, turns), strict=True)
    )
    csv.write_csv(pa.table(columns), path)
    print(f"{turns * len(acc) / RATE_HZ:.0f} s, {3 * turns} blocks, {path.stat().st_size / 1e6:.0f} MB")


def run(*arguments: object) -> tuple[float, float, bytes]:
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return time.perf_counter() - start, usage.ru_maxrss / 1000, output


if __name__ == "__main__":
    if sys.argv[1:]:  # In a process of its own, since a child inherits its parent's peak memory.
        sys.exit(write(Path(sys.argv[1])))
    with tempfile.TemporaryDirectory() as folder:
        print(run(__file__, path := Path(folder, "hour.csv"))[2].decode(), end="")
        peer_s, peer_mb, _ = run("-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", path)
        own_s, own_mb, output = run("-m", "tapdata", "analyze", path, "--json")
    print(f"pandas: {peer_s:.1f} s, {peer_mb:.0f} MB")
    print(f"tapdata: {own_s:.1f} s ({own_s / peer_s:.2f}x), {own_mb:.0f} MB ({own_mb / peer_mb:.2f}x)")
    print(f"trials: {len(json.loads(output)['trials'])}")
