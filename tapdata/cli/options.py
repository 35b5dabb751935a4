"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tapdata.schema.vocabulary import TASKS

Study = Annotated[Path, typer.Option(help="The study's folder, or any folder inside it.")]
Format = Annotated[Literal["table", "csv", "json", "parquet"], typer.Option(help="Of the output.")]
Task = Annotated[str, typer.Option(help=f"The test that the file shows: {', '.join(TASKS)}.")]
MODEL_HELP = "A study's model by NAME, NAME@REVISION or version; a model's file; or reference."
HERE = Path()
