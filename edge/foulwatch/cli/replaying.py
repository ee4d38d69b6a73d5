"""What the commands that read a log share: options, the progress bar and the closing remarks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import console
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle
    from foulwatch.site import Site
    from foulwatch.sources.logs import Progress

ModelsOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A model bundle to use in place of the shipped one."),
]
ExchangerOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Only this exchanger of the site.")
]


def load_models(site: "Site", folder: Path | None) -> "Bundle | None":
    """A bundle that the user named must load; without the shipped one, work goes on."""
    from foulwatch.inference.bundle import BundleError, load_bundle, shipped_folder

    try:
        return load_bundle(folder or shipped_folder(), site.backend)
    except BundleError as error:
        if folder is not None:
            raise InputError(str(error)) from None
        warning = f"warning: going on with the heat balance and a trend, as no model loads: {error}"
        console(stderr=True).print(warning, soft_wrap=True)
        return None


@contextmanager
def log_progress() -> Iterator["Progress"]:
    """A bar on standard error, if that is a terminal."""
    screen = console(stderr=True)
    if not screen.is_terminal:
        yield lambda done, total: None
        return
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} rows"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns,
        console=screen,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task("Checking the log", total=None)

        def show(done: int, total: int | None) -> None:
            stage = "Checking the log" if total is None else "Replaying"
            bar.update(task, description=stage, completed=done, total=total)

        yield show
