"""The app's time to a result, against `analyze`; and its memory while a large file arrives.

python benchmarks/app.py CLIP [--upload-gb 2] [--rounds 3]

The app's time runs from choosing the file in Chromium until its taps and measures show. It finds the task
itself, so its peer is `analyze --task auto`. The upload's peer is the same server's memory at rest.
"""

import argparse
import http.client
import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median
from urllib.parse import urlsplit

import psutil
from playwright.sync_api import Browser, sync_playwright

TAPDATA = [sys.executable, "-m", "tapdata"]
PIECE = bytes(10**6)


@contextmanager
def app() -> Iterator[tuple[psutil.Process, str]]:
    """A new one, once it is at rest, as it is by the time a person has found a file."""
    process = psutil.Popen([*TAPDATA, "app"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    try:
        url = process.stdout.readline().strip()
        while process.cpu_percent(0.3) > 5:
            pass
        yield process, url
    finally:
        process.terminate()
        process.wait()


def analyze_s(clip: str, *options: str) -> float:
    start = time.perf_counter()
    subprocess.run([*TAPDATA, "analyze", clip, *options], check=True, capture_output=True)
    return time.perf_counter() - start


def shown_s(browser: Browser, clip: str) -> float:
    with app() as (_, url), browser.new_page() as page:
        page.goto(url)
        page.wait_for_selector("#choose")
        start = time.perf_counter()
        page.set_input_files("#files", clip)
        for part in ("circle.tap", "#tasks table"):
            page.wait_for_selector(part, timeout=300_000)
        return time.perf_counter() - start


def upload_mb(size_gb: float) -> tuple[float, float]:
    """The server's memory at rest, and its most while the file arrives."""
    with app() as (process, url):
        address, count = urlsplit(url), round(size_gb * 1000)
        rest = most = process.memory_info().rss

        def pieces() -> Iterator[bytes]:
            nonlocal most
            for _ in range(count):
                yield PIECE
                most = max(most, process.memory_info().rss)

        def post(path: str, body: object, headers: dict[str, str]) -> dict:
            connection = http.client.HTTPConnection(address.netloc)
            connection.request("POST", address.path + path, body, headers)
            return json.load(connection.getresponse())

        file = {"name": "large.mp4", "size": count * len(PIECE)}
        announced = post("recordings", json.dumps(file), {"Content-Type": "application/json"})
        assert announced["is_wanted"], "the disk is too full for it"
        post(f"recordings/{announced['key']}/content", pieces(), {"Content-Length": str(file["size"])})
        return rest / 1e6, max(most, process.memory_info().rss) / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("clip")
    parser.add_argument("--upload-gb", type=float, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        rounds = [
            (shown_s(chromium, asked.clip), analyze_s(asked.clip, "--task", "auto"), analyze_s(asked.clip))
            for _ in range(asked.rounds)
        ]
    shown, *peers = map(median, zip(*rounds, strict=True))
    print(f"The app shows its result in {shown:.1f} s.")
    for name, peer in zip(("analyze --task auto", "analyze"), peers, strict=True):
        print(f"  {name}: {peer:.1f} s. The app: {shown - peer:+.1f} s, {shown / peer:.2f}x.")
    rest, most = upload_mb(asked.upload_gb)
    print(
        f"An upload of {asked.upload_gb:g} GB adds {most - rest:.0f} MB to {rest:.0f} MB: {most / rest:.2f}x."
    )
