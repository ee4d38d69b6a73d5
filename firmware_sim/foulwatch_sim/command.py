"""`foulwatch sim`."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from foulwatch.cli.common import JsonOption, console, print_json
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch_sim.scenario import Scenario
    from foulwatch_sim.servers import Server

_PLANT, _SERVE, _WRITE, _LOG = "The plant", "Serving", "Writing a log", "Serving a log"
_PLANT_ONLY = (
    "seed", "law", "instruments", "cycle", "exchangers", "mixed_map", "history",
    "oil_cooler",
)  # fmt: skip
_SERIAL_ONLY = ("serial_peer", "baud", "parity")
_SERVING_ONLY = (
    "log", "site", "exchangers", "mixed_map", "tcp", "rtu", "serial", "speed", "seconds",
    "history", "oil_cooler", *_SERIAL_ONLY,
)  # fmt: skip
_NOT_OF_A_KIND = ("law", "instruments", "cycle", "cycles", "sample", "fault")
# Not given to typer, whose help would spend half of the screen on them.
_RANGES: dict[str, tuple[float, float]] = {
    "seed": (0, 10**18), "baud": (300, 4_000_000), "exchangers": (1, 500), "speed": (0.01, 10**8),
    "seconds": (0, 10**9), "cycles": (1, 10_000),
}  # fmt: skip
_FAULT_HELP = """`NAME[@START[..END]]`, in the plant's time; may be repeated.
Process: `blockage:SIDE[:25%]`, `leak[:8%]`, `drift:SIGNAL[:SIZE]`, `out:SIGNAL`, `frozen:SIGNAL`.
Wiring: `word-order:SIGNAL`, `scale:SIGNAL`, `fahrenheit:SIGNAL`, `swap:SIGNAL:SIGNAL`,
`off-by-one`. Devices: `sentinel:SIGNAL`, `dead:UNIT`, `merged-zeros`, `merged-exception`,
`merged-silence`, `merged-hang-up`, `no-gaps`, `whole-values`, `wide-registers`, `one-connection`,
`ignore-first`, `needs-pause`, `unit-id-zero`, `transaction-off`, `spare-byte`, `long-exception`.
Wire: `link-down`, `silent`, `echo`, `trickle`, `gateway-queue`, `renewed-header`, `withheld`,
`acknowledged`, `late`, `lost`, `noise`, `stray`, `corrupt`."""


def _option(panel: str | None, metavar: str, text: str) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, metavar=metavar)


def _switch(panel: str | None, name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=panel)


def command(
    context: typer.Context,
    site_out: Annotated[Path | None, _option(None, "FILE", "Write the matching site file.")] = None,
    force: Annotated[bool, _switch(None, "--force", "Replace files that exist.")] = False,
    fault: Annotated[list[str] | None, _option(None, "FAULT", _FAULT_HELP)] = None,
    as_json: JsonOption = False,
    seed: Annotated[
        int | None, _option(_PLANT, "N", "A random plant, instead of the sugar-juice heater.")
    ] = None,
    law: Annotated[str | None, _option(_PLANT, "NAME", "Of fouling, such as asymptotic.")] = None,
    instruments: Annotated[
        str | None, _option(_PLANT, "GRADE", "exact, good, ordinary or poor.")
    ] = None,
    cycle: Annotated[
        str | None, _option(_PLANT, "TIME", "To foul to the limit, such as 13d.")
    ] = None,
    tcp: Annotated[
        str, _option(_SERVE, "HOST:PORT", "Listen here; port 0 is any free one.")
    ] = "127.0.0.1:5020",
    rtu: Annotated[bool, _switch(_SERVE, "--rtu", "Speak RTU over TCP.")] = False,
    serial: Annotated[Path | None, _option(_SERVE, "PATH", "Speak RTU on this line.")] = None,
    serial_peer: Annotated[
        Path | None, _option(_SERVE, "PATH", "The other end of that line, for the site file.")
    ] = None,
    baud: Annotated[int, _option(_SERVE, "N", "Of the serial line.")] = 19200,
    parity: Annotated[str, _option(_SERVE, "N|E|O", "Of the serial line.")] = "N",
    mixed_map: Annotated[
        bool, _switch(_SERVE, "--mixed-map", "Mix types, tables, word orders and unit ids.")
    ] = False,
    oil_cooler: Annotated[
        bool, _switch(_SERVE, "--oil-cooler", "The tutorial's plant: US units, 4-20 mA inputs.")
    ] = False,
    exchangers: Annotated[int, _option(_SERVE, "N", "How many.")] = 1,
    speed: Annotated[float, _option(_SERVE, "N", "Times faster than life.")] = 1,
    seconds: Annotated[float | None, _option(_SERVE, "N", "Stop after this long.")] = None,
    history: Annotated[
        Path | None, _option(_SERVE, "FILE", "Start mid-cycle, and write the log so far here.")
    ] = None,
    out: Annotated[Path | None, _option(_WRITE, "FILE", "Write a CSV instead of serving.")] = None,
    cycles: Annotated[int, _option(_WRITE, "N", "Cleanings in the log.")] = 3,
    sample: Annotated[str | None, _option(_WRITE, "TIME", "Between rows, such as 10min.")] = None,
    kind: Annotated[
        str | None, _option(_WRITE, "NAME", "untidy, or an ordinary plant such as steam or crude.")
    ] = None,
    never_fouls: Annotated[
        bool, _switch(_WRITE, "--never-fouls", "That plant's twin, which stays clean.")
    ] = False,
    log: Annotated[list[Path] | None, _option(_LOG, "FILE", "Serve it; may be repeated.")] = None,
    site: Annotated[Path | None, _option(_LOG, "FILE", "The site file of that log.")] = None,
) -> None:
    """Simulate a fouling exchanger: serve it over Modbus, or write its log with the truth.

    Serve, for `check` and `run`: `foulwatch sim --site-out sim.yaml --speed 600`

    Write, for `replay`: `foulwatch sim --out sim.csv --site-out sim.yaml --fault leak@20d`

    Serve a real log: `foulwatch sim --log may.csv --site site.yaml --site-out live.yaml`
    """
    from foulwatch_sim import fault_flags, scenario, serving, site_file
    from foulwatch_sim.log_file import write_log

    _check_flags(context)
    _check_outputs([path for path in (out, site_out, history) if path], [*(log or []), site], force)
    faults = [fault_flags.parse_fault(text) for text in fault or []]
    choice = scenario.PlantChoice(seed, law, instruments, cycle, faults, oil_cooler)
    if out is not None and kind is not None:
        whole = scenario.log_of_kind(kind, seed or 0, fouls=not never_fouls)
        _write(whole.site, lambda stream, _: whole.write_csv(stream), out, site_out, as_json)
        return
    if out is not None:
        if refused := [flag for flag in faults if not flag.is_of_process]:
            raise refused[0].refusal("a log cannot have this fault; leave out --out to serve it")
        plant = scenario.plant_to_log(choice, cycles, sample)
        _write(site_file(plant), partial(write_log, plant), out, site_out, as_json)
        return
    if log and site:
        served = scenario.log_scenario(site, log, faults, speed)
    else:
        served = scenario.plant_scenario(
            choice, exchangers, mixed_map, speed, with_past=bool(history)
        )
    endpoint = serving.Endpoint(tcp, rtu, serial, serial_peer, baud, parity)
    announce = partial(_announce, served, site_out, history, as_json)
    server = serving.serve(served, endpoint, faults, seconds, announce)
    requests, writes = server.devices.requests, server.devices.writes
    refusals = f", and refused {len(writes)} writes" if writes else ""
    print(f"Stopped. Received {requests:,} requests{refusals}.", file=sys.stderr)


def _check_flags(context: typer.Context) -> None:
    """A flag that would be ignored is refused."""
    values = context.params
    given = {p.name for p in context.command.params if values[p.name] not in (p.default, (), [])}

    def refuse(names: tuple[str, ...], reason: str) -> None:
        for name in given.intersection(names):
            raise InputError(f"--{name.replace('_', '-')} {reason}")

    for name, (low, high) in _RANGES.items():
        if values[name] is not None and not low <= values[name] <= high:
            raise InputError(f"--{name} must be a number from {low:,} to {high:,}")
    if "out" in given:
        refuse(_SERVING_ONLY, "is for serving; leave out either it or --out")
    else:
        refuse(("cycles", "sample", "kind"), "is for writing a log; add --out LOG.csv")
    if "kind" in given:
        refuse(_NOT_OF_A_KIND, "is settled by the kind of plant; leave out either it or --kind")
    else:
        refuse(("never_fouls",), "is for a kind of plant; add --kind NAME")
    if "log" in given:
        refuse(_PLANT_ONLY, "is for a simulated plant; leave out either it or --log")
        if "site" not in given:
            raise InputError("--log needs the site file that describes it; add --site SITE")
    else:
        refuse(("site",), "describes a --log; to write a site file, use --site-out")
    if "oil_cooler" in given:
        refuse(("seed", "exchangers", "mixed_map"), "and --oil-cooler exclude each other; give one")
    if "history" in given:
        refuse(("speed", "exchangers"), "and --history exclude each other; give one")
    if "serial" in given:
        refuse(("tcp",), "and --serial exclude each other; give one")
        if "site_out" in given and "serial_peer" not in given:
            raise InputError("the site file needs the line's other end; add --serial-peer PATH")
    else:
        refuse(_SERIAL_ONLY, "is for a serial line; add --serial PATH")


def _check_outputs(outputs: list[Path], inputs: list[Path | None], force: bool) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path}: this command uses that file already; write to another name")
        if path.is_file() and not force:
            raise InputError(f"{path} exists; choose another name, or replace it with --force")
        taken.add(path.resolve())


def _write(
    site: str,
    write_rows: Callable[[TextIO, Callable[[int], object]], int],
    out: Path,
    site_out: Path | None,
    as_json: bool,
) -> None:
    from foulwatch.files import output_file

    screen = console(stderr=True)
    with ExitStack() as stack:
        if site_out:
            stack.enter_context(output_file(site_out)).write(site)
        stream = stack.enter_context(output_file(out))
        status = stack.enter_context(screen.status("Simulating"))
        rows = write_rows(stream, lambda done: status.update(f"Simulating: {done:,} rows"))
    if as_json and "-" not in (str(out), str(site_out)):
        print_json({"log": str(out), "rows": rows, "site_file": site_out and str(site_out)})
    else:
        screen.print(f"Wrote {rows:,} rows to {out}" + (f", and {site_out}." if site_out else "."))


def _announce(
    served: "Scenario", site_out: Path | None, history: Path | None, as_json: bool, server: "Server"
) -> None:
    from foulwatch.files import output_file
    from foulwatch_sim import listing
    from foulwatch_sim.log_file import write_log

    device = server.device
    if history and served.past:
        plant, now = served.past
        with output_file(history) as stream:
            write_log(plant, stream, lambda _: None, now, served.registers)
    if site_out:
        with output_file(site_out) as stream:
            stream.write(served.site_file(device))
    if as_json:
        print_json(listing.as_data(served, device))
    else:
        print(listing.as_text(served, device))
        if history:
            print(f"Its log up to now is {history}.")
        print((f"The site file is {site_out}. " if site_out else "") + "Ctrl-C stops it.")
    sys.stdout.flush()
