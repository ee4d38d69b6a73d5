"""`foulwatch models`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle

command = typer.Typer(help="List, install and roll back model bundles.", no_args_is_help=True)


@command.command("list")
def list_bundles(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Show and verify the bundles, oldest first. It fails if the active one does not load.

    Example: `foulwatch models list site.yaml`
    """
    from foulwatch.present.receipts import bundles_data, print_bundles
    from foulwatch.site import load_site

    bundles = bundles_data(load_site(site_file))
    if as_json:
        print_json({"bundles": bundles})
    else:
        print_bundles(console(), bundles)
    raise typer.Exit(1 if bundles[-1]["problem"] else 0)


@command.command()
def install(
    site_file: SiteArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="As `foulwatch train` wrote it.")],
    as_json: JsonOption = False,
) -> None:
    """Verify a bundle and make it the active one. A running daemon takes it up by itself.

    Example: `foulwatch models install site.yaml tuned/`
    """
    from foulwatch.inference import registry
    from foulwatch.inference.manifest import BundleError
    from foulwatch.site import load_site

    site = load_site(site_file)
    try:
        bundle = registry.install(site.state_dir, folder, site.backend)
    except BundleError as error:
        raise BundleError(f"{error}. Nothing was installed.") from None
    _report(bundle, as_json, is_rollback=False)


@command.command()
def rollback(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Go back to the bundle before the active one. A running daemon follows by itself.

    Example: `foulwatch models rollback site.yaml`
    """
    from foulwatch.inference import registry
    from foulwatch.site import load_site

    site = load_site(site_file)
    _report(registry.rollback(site.state_dir, site.backend), as_json, is_rollback=True)


def _report(bundle: "Bundle", as_json: bool, *, is_rollback: bool) -> None:
    from foulwatch.present.receipts import print_activation

    if as_json:
        print_json({"active": bundle.id, "folder": str(bundle.folder)})
    else:
        print_activation(bundle, is_rollback=is_rollback)
