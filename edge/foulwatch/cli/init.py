"""`foulwatch init`"""

import os
import shlex
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from foulwatch.errors import InputError


def _option(panel: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar="TEXT")


_SHEET, _MODBUS, _SITE = "From the data sheet", "From the register list", "The gateway"
_PLANT = "From the plant"
_Text = str | None


def command(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="SITE", help="The file to write.")] = Path(
        "site.yaml"
    ),
    exchanger: Annotated[_Text, _option(_SHEET, "Its tag, such as E-101A/B; hx1.")] = None,
    description: Annotated[_Text, _option(_SHEET, "What it is, in your own words.")] = None,
    area: Annotated[_Text, _option(_SHEET, "Such as '92 m2'. Needed.")] = None,
    arrangement: Annotated[
        _Text,
        _option(
            _SHEET,
            "plate, or shell_and_tube, steam_heater, air_cooler, parallel, crossflow.",
            "--kind",
            "--arrangement",
        ),
    ] = None,
    shells: Annotated[_Text, _option(_SHEET, "How many are in series; 1.")] = None,
    hot_fluid: Annotated[
        _Text,
        _option(
            _SHEET,
            "water, or seawater, air, steam, condensing, 'cp 2100 J/kgK, density 850 kg/m3', "
            "'api 29, viscosity 68 cSt at 40 degC, 8.7 cSt at 100 degC'.",
        ),
    ] = None,
    hot_flow: Annotated[_Text, _option(_SHEET, "Design flow, such as '65 m3/h'. Needed.")] = None,
    cold_fluid: Annotated[
        _Text, _option(_SHEET, "water, or boiling, 'sucrose 14 %', 'ethylene_glycol 30 %'.")
    ] = None,
    cold_flow: Annotated[_Text, _option(_SHEET, "Design flow. Needed.")] = None,
    hot_in: Annotated[_Text, _option(_SHEET, "Design inlet, such as '120 degC'.")] = None,
    hot_out: Annotated[_Text, _option(_SHEET, "Design outlet.")] = None,
    cold_in: Annotated[_Text, _option(_SHEET, "Design inlet. Needed with fans.")] = None,
    cold_out: Annotated[_Text, _option(_SHEET, "Design outlet.")] = None,
    steam_pressure: Annotated[_Text, _option(_SHEET, "At design, such as '3 barg'.")] = None,
    fans: Annotated[_Text, _option(_SHEET, "How many, if the running ones are counted.")] = None,
    clean_k: Annotated[
        _Text,
        _option(_SHEET, "Such as '2480 W/m2K'; else it is learned.", "--clean-k", "--clean-u"),
    ] = None,
    limit: Annotated[
        _Text,
        _option(
            _SHEET,
            "0.7 of the clean K, or an R_f such as '1.9e-4 m2K/W', or one or more such as "
            "'cold_dp 120 kPa, hot_out 50 degC, duty 1.2 MW'.",
        ),
    ] = None,
    last_cleaned: Annotated[_Text, _option(_PLANT, "Such as 2026-10-01T06:00Z.")] = None,
    usual_cycle: Annotated[_Text, _option(_PLANT, "Between cleanings, such as '6 weeks'.")] = None,
    hot_meter: Annotated[
        _Text,
        _option(
            _PLANT,
            "What gives the flow: meter, or none, constant, 'pump_speed 50 Hz', 'totaliser m3', "
            "'heat_meter kW'.",
        ),
    ] = None,
    cold_meter: Annotated[_Text, _option(_PLANT, "The same, or fan_speed, fans_running.")] = None,
    bypass: Annotated[
        _Text, _option(_PLANT, "Its side, and what is measured: 'cold, outlet own, position'.")
    ] = None,
    control: Annotated[_Text, _option(_PLANT, "Such as 'cold_out 72 degC, valve hot'.")] = None,
    valve_position: Annotated[_Text, _option(_PLANT, "yes, if that valve's is read.")] = None,
    in_service: Annotated[
        _Text, _option(_PLANT, "yes, 'bit 3', coil, or the values that mean producing.")
    ] = None,
    signals: Annotated[
        _Text, _option(_PLANT, "To add or leave out, such as 'cold_dp kPa, no hot_out'.")
    ] = None,
    device: Annotated[
        _Text,
        _option(
            _MODBUS, "HOST:PORT, a serial port's path, opc.tcp://HOST:PORT or mqtt://HOST:PORT."
        ),
    ] = None,
    framer: Annotated[
        _Text, _option(_MODBUS, "tcp, or rtu for a serial converter, or ascii.")
    ] = None,
    baud: Annotated[_Text, _option(_MODBUS, "Of a serial line; 19200.")] = None,
    parity: Annotated[_Text, _option(_MODBUS, "E, or N, O.")] = None,
    unit_id: Annotated[_Text, _option(_MODBUS, "Of the device; 1.")] = None,
    table: Annotated[_Text, _option(_MODBUS, "holding, or input.")] = None,
    type: Annotated[_Text, _option(_MODBUS, "float32, or int16, uint32, …")] = None,
    order: Annotated[_Text, _option(_MODBUS, "ABCD, or CDAB, BADC, DCBA.")] = None,
    scale: Annotated[_Text, _option(_MODBUS, "The value of one count; 1.")] = None,
    raw_range: Annotated[
        _Text, _option(_MODBUS, "A card's counts at 4 and 20 mA, such as 6242..31208.")
    ] = None,
    ranges: Annotated[
        list[str] | None,
        _option(
            _MODBUS,
            "What those stand for: hot_flow=0..100, or temperatures=0..150. Repeat it.",
            "--range",
        ),
    ] = None,
    addresses: Annotated[
        _Text,
        _option(
            _MODBUS,
            "Of hot flow, in, out, cold flow, in, out, then the others; 0,2,4,6,8,10. "
            "A manual's 40101 will do, and so will the first alone. Or node ids, or topics.",
        ),
    ] = None,
    flow_unit: Annotated[_Text, _option(_MODBUS, "As the design flows, unless given.")] = None,
    temperature_unit: Annotated[
        _Text, _option(_MODBUS, "degC, degF or K; degF if the design inlets are.")
    ] = None,
    steam_unit: Annotated[_Text, _option(_MODBUS, "barg, or psig, bara, …; or degC.")] = None,
    site: Annotated[_Text, _option(_SITE, "Its name in topics; plant.")] = None,
    mqtt: Annotated[_Text, _option(_SITE, "The broker, HOST:PORT.")] = None,
    interval: Annotated[_Text, _option(_SITE, "The time between results; '60 s'.")] = None,
    units: Annotated[
        _Text, _option(_SITE, "On screens: metric, or us, which degF implies.")
    ] = None,
    time_zone: Annotated[_Text, _option(_SITE, "On screens, such as America/Chicago; UTC.")] = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Write only the schema for editors, beside SITE.")
    ] = False,
) -> None:
    """Write a commented site file. It asks questions, unless the flags give all that is needed.

    Example: `foulwatch init site.yaml --area "92 m2" --hot-flow "65 m3/h"
    --cold-flow "265 m3/h" --device 192.168.1.10:502 --mqtt 192.168.1.5`
    """
    from foulwatch.commissioning import questions
    from foulwatch.commissioning.answers import manual_note
    from foulwatch.commissioning.template import site_text
    from foulwatch.site import SCHEMA_FILE, load_site

    link = f"# yaml-language-server: $schema={SCHEMA_FILE.name}"
    beside = path.parent / SCHEMA_FILE.name
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}; create it first")
    if schema:
        shutil.copyfile(SCHEMA_FILE, beside)
        print(f"Wrote {beside}. An editor uses it if {path} begins with:\n{link}")
        return
    if _is_taken(path):
        raise InputError(f"{path} exists already; edit it, or name another file")
    flags = {question.key: context.params.get(question.key) for question in questions.QUESTIONS}
    given = {key: text for key, text in flags.items() if text is not None}
    given |= questions.ranges(ranges or ())
    missing = questions.missing(given)
    needed = " ".join(f"{q.flag}{'=' if ' ' in q.flag else ' '}'{q.example}'" for q in missing)
    unanswered = InputError(f"nothing was written; answer the questions, or add {needed}")
    piped = not sys.stdin.isatty()
    if missing and given and piped:
        raise unanswered
    try:
        answers = questions.gather(
            given, _prompt if missing else None, _complain, piped=piped and bool(missing)
        )
    except EOFError:
        print()
        raise unanswered from None
    _create(path, f"{link}\n{site_text(answers)}")
    shutil.copyfile(SCHEMA_FILE, beside)
    if missing:
        print()
    if note := manual_note(answers):
        print(note)
    load_site(path)  # for its warnings
    print(f"Wrote {path}. Read it through, then run: foulwatch check {shlex.quote(str(path))}")


def _prompt(text: str, default: str) -> str:
    question, *hints = text.split("\n")
    if hints:
        print(f"\n{question}", *map(_indented, hints), sep="\n")
        question = ""
    asked = f"{question} [{default}]" if default else question
    return input(f"{asked}: " if question else f"{asked.strip()}> ").strip() or default


def _complain(problem: str) -> None:
    print(_indented(f"! {problem}"))


def _indented(text: str) -> str:
    width = max(shutil.get_terminal_size().columns, 20) if sys.stdout.isatty() else len(text) + 2
    return textwrap.fill(text, width, initial_indent="  ", subsequent_indent="  ")


def _is_taken(path: Path) -> bool:
    """An empty file is not: the Debian package brings one to be filled in."""
    return path.is_symlink() or (path.exists() and (not path.is_file() or path.stat().st_size > 0))


def _create(path: Path, text: str) -> None:
    fills_in = path.exists() and not _is_taken(path)
    file = path.open("w" if fills_in else "x", encoding="utf-8")
    try:
        with file:
            file.write(text)
    except OSError:
        if fills_in:
            os.truncate(path, 0)
        else:
            path.unlink()
        raise
