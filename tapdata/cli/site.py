"""The `site` commands."""

from pathlib import Path
from typing import Annotated

import typer

from tapdata.cli.options import HERE, Study
from tapdata.cli.statistics import tell_cautions, tell_untrusted
from tapdata.cli.text import paragraphs, printable
from tapdata.store.layout import open_study

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Add a site, or compare the sites.")


@app.command()
def add(
    folder: Annotated[
        Path, typer.Argument(help="The site's folder. It is copied, unless it is under sites/.")
    ],
    name: Annotated[str | None, typer.Option(help="The site's name. By default, the folder's.")] = None,
    link: Annotated[bool, typer.Option("--link", help="Link the files instead of copying them.")] = False,
    study: Study = HERE,
) -> None:
    """Add a site's folder to the study, and draft its site.yaml."""
    from tapdata.pipeline.add_site import add_site

    site, doubts = add_site(open_study(study), folder, name, link)
    shown = printable(f"sites/{site.name}")
    print(
        f"{shown} has its own site.yaml, which was left as it is."
        if doubts is None
        else f"Drafted {shown}/site.yaml."
    )
    if doubts:
        print("It could not tell:", *(f"  {printable(doubt)}" for doubt in doubts), sep="\n")
    print("Check the file, then use `tapdata validate`.")


@app.command()
def effects(study: Study = HERE) -> None:
    """Show how features differ between sites, and what ComBat can and cannot mend."""
    from tapdata.cli.site_effects import site_effects
    from tapdata.store.views import connect

    with connect(study) as connection:
        print(paragraphs(site_effects(connection)))
        tell_cautions(study, connection, "sites")
        tell_untrusted(connection)
