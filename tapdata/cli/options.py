"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Study = Annotated[Path, typer.Option(help="The study's folder, or any folder inside it.")]
Format = Annotated[Literal["table", "csv", "json", "parquet"], typer.Option(help="Of the output.")]
HERE = Path()
