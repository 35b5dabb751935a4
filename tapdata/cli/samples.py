"""The command `samples`."""

from pathlib import Path
from typing import Annotated

import typer

from tapdata.cli.text import printable


def samples(
    directory: Annotated[Path, typer.Argument(help="A new or empty folder.")] = Path("samples"),
) -> None:
    """Write simulated files to learn with: a video, and two sites' folders."""
    from tapdata.simulate.samples import write_samples

    write_samples(directory)
    print(f"{printable(str(directory))} now has simulated.mp4, and the simulated sites north and south.")
