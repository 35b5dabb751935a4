"""The commands that make pages for people."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Annotated

import typer

from tapdata.cli.options import HERE, Study
from tapdata.cli.text import printable
from tapdata.errors import TapdataError
from tapdata.store.layout import open_study

MAX_NAME = 200


def report(study: Study = HERE) -> None:
    """Write the study's report, reports/index.html."""
    from tapdata.report.study import write_report

    print(f"Wrote {printable(str(write_report(open_study(study))))}.")


def review(
    name: Annotated[
        str | None,
        typer.Option("--name", "--rater", help="Yours, for what you save. By default, git's user.name."),
    ] = None,
    blind: Annotated[
        bool, typer.Option("--blind", help="Score trials, with all other scores hidden.")
    ] = False,
    non_expert: Annotated[bool, typer.Option("--non-expert", help="These scores are no expert's.")] = False,
    trials: Annotated[
        str | None, typer.Option(help='Only the trial_ids of a query, as "FROM missed_trials".')
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="By default, any that is free.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
    study: Study = HERE,
) -> None:
    """Watch, correct and rate trials, in a page that only this machine can reach."""
    import unicodedata
    import webbrowser

    from tapdata.pipeline.lock import check_lock
    from tapdata.review.rating import Rating
    from tapdata.review.reviewing import Reviewing
    from tapdata.review.server import Server

    check_lock(root := open_study(study))
    if blind and name is None:
        raise TapdataError("blind scores need their rater's name, as the sites' tables spell it: --name.")
    if non_expert and not blind:
        raise TapdataError("--non-expert is about the scores of --blind.")
    author = unicodedata.normalize("NFC", _own_name(root) if name is None else name).strip()
    if not 0 < len(author) <= MAX_NAME or not author.isprintable():
        raise TapdataError(f"--name must be 1 to {MAX_NAME} characters on one line.")
    role = "non_expert" if non_expert else "expert"
    with Server(
        Rating(root, author, trials, role) if blind else Reviewing(root, author, trials), port
    ) as server:
        print(server.url, flush=True)
        print(f"Open that address. You are {author}. Ctrl-C stops; then use `tapdata run`.", file=sys.stderr)
        if browser and sys.stdout.isatty():
            Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            server.serve_forever()


def _own_name(study: Path) -> str:
    import getpass

    return (
        subprocess.run(
            ["git", "config", "user.name"], cwd=study, capture_output=True, text=True
        ).stdout.strip()
        or getpass.getuser()
    )
