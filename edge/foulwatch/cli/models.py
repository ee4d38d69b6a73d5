"""`foulwatch models`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    from foulwatch.inference import registry
    from foulwatch.site import load_site

    site = load_site(site_file)
    folders = registry.folders(site.state_dir)
    bundles = [
        {"active": at == len(folders) - 1, "shipped": at == 0, **_inspect(folder, site.backend)}
        for at, folder in enumerate(folders)
    ]
    if as_json:
        print_json({"bundles": bundles})
    else:
        for bundle in bundles:
            _show(bundle)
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
    _report("Installed", bundle, as_json)


@command.command()
def rollback(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Go back to the bundle before the active one. A running daemon follows by itself.

    Example: `foulwatch models rollback site.yaml`
    """
    from foulwatch.inference import registry
    from foulwatch.site import load_site

    site = load_site(site_file)
    _report("Rolled back to", registry.rollback(site.state_dir, site.backend), as_json)


def _inspect(folder: Path, backend: str) -> dict[str, Any]:
    from foulwatch.inference.bundle import BundleError, load_bundle

    entry = {"id": folder.name, "trained_on": None, "folder": str(folder), "problem": None}
    try:
        manifest = load_bundle(folder, backend).manifest
    except BundleError as error:
        return entry | {"problem": str(error)}
    return entry | {"id": manifest.id, "trained_on": manifest.trained_on}


def _show(bundle: dict[str, Any]) -> None:
    screen = console()
    marks = ", ".join(mark for mark in ("shipped", "active") if bundle[mark])
    title = f"{'*' if bundle['active'] else ' '} {bundle['id']}" + (f" ({marks})" if marks else "")
    screen.print(title, style="bold" if bundle["active"] else "", soft_wrap=True)
    if bundle["problem"]:
        screen.print(f"    does not load: {bundle['problem']}", style="red", soft_wrap=True)
    else:
        text = "".join(filter(str.isprintable, bundle["trained_on"]))
        screen.print(f"    trained on {text}", soft_wrap=True)


def _report(action: str, bundle: "Bundle", as_json: bool) -> None:
    if as_json:
        print_json({"active": bundle.id, "folder": str(bundle.folder)})
    else:
        print(f"{action} {bundle.id}. A running daemon takes it up within seconds.")
