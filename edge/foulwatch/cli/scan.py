"""`foulwatch scan`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from foulwatch.cli.common import JsonOption, console, print_json
from foulwatch.errors import FoulwatchError, InputError

if TYPE_CHECKING:
    from foulwatch.site.devices import Device
    from foulwatch.sources.modbus.link import Link
    from foulwatch.sources.modbus.plan import Span

_MOST_UNITS_SHOWN = 4


def command(
    endpoint: Annotated[
        str,
        typer.Argument(
            metavar="ENDPOINT", help="HOST:PORT, a serial port's path, or opc.tcp://HOST:PORT."
        ),
    ],
    unit_id: Annotated[str, typer.Option(help="The ids to try, such as 7 or 1-10,17.")] = "1-247",
    table: Annotated[Literal["holding", "input"], typer.Option(help="The table.")] = "holding",
    address: Annotated[str, typer.Option(help="The first register, from 0 as on the wire.")] = "0",
    count: Annotated[int, typer.Option(min=1, max=1000, help="How many registers.")] = 16,
    type_: Annotated[
        str, typer.Option("--type", help="Show this type in each order: int32, float64, … or all.")
    ] = "float32",
    framer: Annotated[
        str | None, typer.Option(help="rtu for a serial converter, or ascii.")
    ] = None,
    baud: Annotated[int | None, typer.Option(help="19200 unless given.")] = None,
    parity: Annotated[str | None, typer.Option(help="N, E or O; E unless given.")] = None,
    stop_bits: Annotated[int | None, typer.Option(help="1 or 2; 1 unless given.")] = None,
    timeout: Annotated[
        str | None, typer.Option(help="The wait for each reply: 0.2 s, or 1 s for a single id.")
    ] = None,
    json: JsonOption = False,
    node: Annotated[str | None, typer.Option(help="OPC UA: list what is under this node.")] = None,
    site: Annotated[
        Path | None, typer.Option(help="OPC UA: log in as the device ENDPOINT of this site file.")
    ] = None,
    save_cert: Annotated[
        Path | None, typer.Option(help="OPC UA: write the server's certificate to this file.")
    ] = None,
) -> None:
    """Find the Modbus units on one endpoint and decode their registers, or browse an OPC UA server.

    It only reads.

    Example: `foulwatch scan 192.168.1.10:502 --unit-id 1 --address 100 --count 12`
    """
    if site or node or save_cert or "://" in endpoint:
        _browse(endpoint, site, timeout, node, save_cert, json)
        return
    from foulwatch.commissioning import scan
    from foulwatch.site.devices import ADDRESSES, FORMATS, parse_address
    from foulwatch.sources.modbus.plan import Span

    if type_ not in (*FORMATS, "all"):
        raise InputError(f"--type: use one of {', '.join(FORMATS)} or all")
    try:
        first = parse_address(address)
    except ValueError as error:
        raise InputError(f"--address: {error}") from None
    ids = scan.parse_ids(unit_id)
    device = scan.device_from_options(
        endpoint,
        unit_id=min(ids),
        framer=framer,
        baud=baud,
        parity=parity,
        stop_bits=stop_bits,
        timeout=timeout or ("1 s" if len(ids) == 1 else "0.2 s"),
    )
    report = _scan(device, ids, Span(table, first, min(count, ADDRESSES - first)))
    if json:
        print_json(report)
    else:
        _show(report, list(FORMATS) if type_ == "all" else [type_])
    if all(unit["error"] for unit in report["units"]):
        raise typer.Exit(1)


def _browse(
    endpoint: str,
    site: Path | None,
    timeout: str | None,
    node: str | None,
    save_cert: Path | None,
    json: bool,
) -> None:
    from dataclasses import asdict

    from foulwatch.commissioning import browse

    server = browse.server_named(endpoint, site, timeout)
    with console(stderr=True).status("Browsing"):
        listing = browse.browse(server, node, save_cert)
    if json:
        print_json(asdict(listing))
    else:
        for line in browse.lines(listing):
            print(line)
    if listing.error and listing.security and not site:
        cause = listing.error.partition("; ")[0]
        fix = "put its login in the site file, and run `foulwatch scan DEVICE --site SITE`"
        raise FoulwatchError(f"{server.url}: {cause}; {fix}")
    if listing.error:
        raise FoulwatchError(f"{server.url}: {listing.error}")


def _scan(device: "Device", ids: list[int], span: "Span") -> dict[str, Any]:
    from contextlib import closing

    from foulwatch.commissioning import scan
    from foulwatch.sources.modbus.link import Link, NoLinkError

    with closing(Link(device, scanning=True)) as link, console(stderr=True).status("") as status:
        try:
            probe = span._replace(size=min(span.size, 2))
            found = scan.find_units(link, device, ids, probe, lambda n: status.update(f"unit {n}"))
        except NoLinkError as error:
            raise FoulwatchError(f"{device.endpoint}: {error}") from None
        if not found:
            advice = scan.silence_advice(device, link.late_replies, link.heard)
            raise FoulwatchError(f"{device.endpoint}: no unit answers; {advice}")
        shown = found if len(found) <= _MOST_UNITS_SHOWN else found[:1]
        units = [_read(link, device.model_copy(update={"unit_id": n}), span) for n in shown]
    return {
        "endpoint": device.endpoint,
        "unit_ids": found,
        "late_replies": link.late_replies,
        "table": span.table,
        "units": units,
    }


def _read(link: "Link", device: "Device", span: "Span") -> dict[str, Any]:
    from foulwatch.commissioning import scan
    from foulwatch.sources.modbus.link import ReadError

    try:
        words = scan.read_words(link, device, span)
    except ReadError as error:
        return {"unit_id": device.unit_id, "registers": [], "error": str(error)}
    registers = scan.decode_every_way(span.table, range(span.address, span.end), words)
    return {"unit_id": device.unit_id, "registers": registers, "error": None}


def _show(report: dict[str, Any], types: list[str]) -> None:
    out, ids = console(), report["unit_ids"]
    listed = ", ".join(map(str, ids)) if len(ids) < 40 else f"{len(ids)}, so it may ignore the id"
    out.print(f"Unit ids that answer at {report['endpoint']}: {listed}")
    if report["late_replies"]:
        out.print("Some replies came too late to count; raise --timeout.")
    for unit in report["units"]:
        out.print(f"\nUnit {unit['unit_id']}, {report['table']} registers", style="bold")
        if unit["error"]:
            out.print(f"{unit['error']}. Try another --address or --table.")
        else:
            _show_registers(unit["registers"], types)
    if len(report["units"]) < len(ids):
        out.print("\n--unit-id shows another unit.")
    if len(types) == 1 and any(unit["registers"] for unit in report["units"]):
        out.print("\n--type shows other types. Plausible floats are marked with *.", style="dim")


def _show_registers(rows: list[dict[str, Any]], types: list[str]) -> None:
    """As many columns as the terminal holds, and the rest below: a number is never cut short."""
    out = console()
    keys = [["address", "", *(str(row["address"]) for row in rows)]]
    keys.append(["manual", "", *(row["number"] for row in rows)])
    columns = [["word", "", *(row["word"] or "-" for row in rows)]]
    wanted = [("int16", "ABCD"), *((type_, order) for type_ in types for order in rows[0][type_])]
    for type_, order in dict.fromkeys(wanted):
        columns.append([type_, order, *(_cell(row[type_][order]) for row in rows)])
    while columns:
        block = [*keys, columns.pop(0)]
        while columns and sum(max(map(len, c)) + 1 for c in [*block, columns[0]]) <= out.width:
            block.append(columns.pop(0))
        widths = [max(map(len, column)) for column in block]
        for number, cells in enumerate(zip(*block, strict=True)):
            line = " ".join(map(str.rjust, cells, widths))
            out.print(line, style="bold" if number < 2 else None, soft_wrap=True)
        if columns:
            out.print()


def _cell(value: float | None) -> str:
    from foulwatch.sources.modbus.decode import ordinary

    if isinstance(value, float):
        return f" {value:.6g}*" if ordinary(value) else f" {value:.2g} "
    return "- " if value is None else f" {value}"
