"""Following a page of the manual, as its reader would."""

import os
import re
import shlex
import subprocess
from dataclasses import dataclass
from urllib.request import ProxyHandler, build_opener

import pytest
from helpers import SCRIPTS, command

BLOCK = re.compile(r"^ *```(\w+)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
MEASURED = re.compile(r"(-?\d+\.\d+|\d+(?=%))")


@dataclass
class Step:
    commands: list[list[str]]
    shown: str = ""  # what the page says that they print


def steps_of(page):
    steps = []
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "sh":
            lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
            steps.append(Step([words for words in lines if words]))
        elif language == "text" and steps:
            steps[-1].shown += text
    return steps


def follow(words, folder, env):
    """What the command prints. A command that serves a page gives that page, and is then stopped."""
    if words[:2] not in (["tapdata", "app"], ["tapdata", "review"]):
        return command(*words, cwd=folder, env=env).stdout
    env = {**env, "PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}"}
    arguments = [SCRIPTS / "tapdata", *words[1:]]
    with subprocess.Popen(arguments, cwd=folder, env=env, stdout=subprocess.PIPE, text=True) as server:
        try:
            with build_opener(ProxyHandler({})).open(server.stdout.readline().strip(), timeout=60) as page:
                return page.read().decode()
        finally:
            server.terminate()


def check_shown(shown, printed):
    """Each piece between "..." was printed. Counts are exact, and measured numbers may differ a little."""
    printed = " ".join(printed.split())
    for piece in filter(None, (" ".join(piece.split()) for piece in re.split(r"\.\.\.|\n", shown))):
        parts = MEASURED.split(piece)
        pattern = r"(-?[\d.]*\d)".join(map(re.escape, parts[::2]))
        wanted = [pytest.approx(float(one), abs=0.015 if "." in one else 2) for one in parts[1::2]]
        found = [
            list(map(float, match.groups())) for match in re.finditer(rf"(?<!\d){pattern}(?!\d)", printed)
        ]
        assert wanted in found, f'"{piece}" is not in: {printed}'
