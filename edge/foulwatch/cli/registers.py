"""`foulwatch registers`."""

from typing import Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.errors import InputError


def command(
    site_file: SiteArgument,
    as_json: JsonOption = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print a row for each value, for a tag list.")
    ] = False,
) -> None:
    """Print the register map of the Modbus server, for whoever programs the PLC or DCS.

    Each exchanger keeps the block that is printed, whatever is added or removed later.

    Example: `foulwatch registers site.yaml --csv > tags.csv`
    """
    from foulwatch.serve import register_map
    from foulwatch.serve.blocks import Blocks
    from foulwatch.site import load_site

    site = load_site(site_file)
    if not (site.serve and site.serve.modbus):
        raise InputError(
            f'{site_file} has no Modbus server; add serve: {{modbus: "127.0.0.1:5502"}}'
        )
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    blocks = Blocks(site)
    for move in blocks.moves:
        console(stderr=True).print(f"warning: {move}")
    if not blocks.moves:  # the daemon makes a move, and logs it
        blocks.save()
    if as_json:
        print_json(register_map.as_data(site.serve.modbus, blocks))
    elif as_csv:
        register_map.print_csv(blocks)
    else:
        register_map.print_map(console(), site.serve.modbus, blocks)
