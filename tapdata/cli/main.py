"""The commands. Each imports what it needs when it runs, so that the program starts fast."""

import io
import json
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from tapdata.cli.text import printable
from tapdata.errors import InputError, TapdataError
from tapdata.store.layout import open_study
from tapdata.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)

Study = Annotated[Path, typer.Option(help="The study's folder, or any folder inside it.")]
HERE = Path()


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tapdata {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Parkinson's finger-tapping tests, from video to SQL. Research software, not a medical device."""


@app.command()
def analyze(
    file: Annotated[Path, typer.Argument(help="A video, or a DeepLabCut CSV.")],
    task: Annotated[str, typer.Option(help="The test that it shows.")] = "finger_tapping",
    side: Annotated[str | None, typer.Option(help="left or right. By default, each side that taps.")] = None,
    mirrored: Annotated[
        bool, typer.Option("--mirrored", help="The picture is mirrored, as in selfies.")
    ] = False,
    format: Annotated[
        str | None, typer.Option(help="video or deeplabcut. By default, from the content.")
    ] = None,
    fps: Annotated[float | None, typer.Option(help="Frame rate of a keypoint file.")] = None,
    width: Annotated[
        int | None, typer.Option(min=1, help="Picture width of a keypoint file, in pixels.")
    ] = None,
    height: Annotated[int | None, typer.Option(min=1, help="Its height.")] = None,
    params: Annotated[
        Path | None, typer.Option(help="A params.yaml to use in place of the defaults.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every tap and feature as JSON.")] = False,
) -> None:
    """Measure the taps in one recording."""
    from tapdata import analysis
    from tapdata.cli.trial_table import trial_table
    from tapdata.pipeline.progress import progress

    with progress("Tracking frames") as report:
        result = analysis.analyze(
            file,
            task=task,
            side=side,
            mirrored=mirrored,
            format=format,
            fps=fps,
            width=width,
            height=height,
            params=params,
            progress=report,
        )
    table = trial_table(str(file), result["trials"])
    print(json.dumps(result, indent=1, allow_nan=False) if as_json else table)
    if as_json and not result["trials"]:
        print(table, file=sys.stderr)


@app.command()
def init(directory: Annotated[Path, typer.Argument(help="The folder; made if it does not exist.")]) -> None:
    """Make a study, with git and DVC set up."""
    from tapdata.pipeline.study import init_study

    init_study(directory)
    print(f"Made the study {printable(str(directory))}. Add sites to it, then use `tapdata run`.")


@app.command()
def run(
    strict: Annotated[bool, typer.Option("--strict", help="Fail if any row or file is rejected.")] = False,
    study: Study = HERE,
) -> None:
    """Bring a study's tables and models up to date."""
    from tapdata.cli.summary import summary
    from tapdata.pipeline.checks import site_problems, stored_rejects
    from tapdata.pipeline.study import run_study

    root = open_study(study)
    if strict:
        _fail_on(site_problems(root), "--strict stopped the run before it began")
    run_study(root)
    print("\n".join(summary(root)))
    if strict:
        _fail_on(stored_rejects(root), "--strict allows no rejects")


@app.command()
def sql(
    query: Annotated[str, typer.Argument(help='DuckDB SQL. "SHOW TABLES" lists the tables.')],
    format: Annotated[
        Literal["table", "csv", "json", "parquet"], typer.Option(help="Of the output.")
    ] = "table",
    study: Study = HERE,
) -> None:
    """Query a study's tables."""
    from tapdata.cli.query import print_query

    print_query(study, query, format)


@app.command()
def validate(study: Study = HERE) -> None:
    """List every problem in a study's settings, sites and store."""
    from tapdata.pipeline.checks import study_problems

    problems = study_problems(open_study(study))
    print(
        "\n".join(printable(str(problem)) for problem in problems)
        or "The settings, sites and store are valid."
    )
    if problems:
        raise TapdataError(f"problems found: {len(problems)}.")


@app.command()
def demo(directory: Annotated[Path, typer.Argument(help="Where to make it.")] = Path("demo")) -> None:
    """Make and run a simulated three-site study."""
    from tapdata.pipeline.demo import NOTICE, prepare_demo

    prepare_demo(directory)
    run(study=directory)
    print(f"\n{NOTICE}")


@app.command(hidden=True)
def stage(name: str) -> None:
    """Run one stage of dvc.yaml; DVC calls this."""
    from tapdata.pipeline.stages import run_stage

    run_stage(Path(os.path.relpath(open_study(HERE))), name)


def _fail_on(problems: Sequence[InputError], verdict: str) -> None:
    for problem in problems:
        print(printable(str(problem)), file=sys.stderr)
    if problems:
        raise TapdataError(f"{verdict}; problems found: {len(problems)}.")


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Results are UTF-8 in any locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    logging.getLogger("tapdata").addHandler(handler)
    logging.getLogger("tapdata").setLevel(logging.INFO)
    try:
        app(prog_name="tapdata")
    except TapdataError as error:
        sys.exit(f"Error: {printable(str(error))}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"Error: {printable(f'{place}{error.strerror or error}')}.")
