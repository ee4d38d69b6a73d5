"""`foulwatch init`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from foulwatch.errors import InputError


def _option(panel: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar="TEXT")


_SHEET, _MODBUS, _SITE = "From the data sheet", "From the register list", "The gateway"
_Text = str | None


def command(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="SITE", help="The file to write.")] = Path(
        "site.yaml"
    ),
    exchanger: Annotated[_Text, _option(_SHEET, "Its name; hx1.")] = None,
    area: Annotated[_Text, _option(_SHEET, "Such as '92 m2'. Needed.")] = None,
    arrangement: Annotated[
        _Text, _option(_SHEET, "counterflow, or parallel, shell_and_tube, crossflow.")
    ] = None,
    hot_fluid: Annotated[
        _Text, _option(_SHEET, "water, or air, condensing, 'cp 2100 J/kgK, density 850 kg/m3'.")
    ] = None,
    hot_flow: Annotated[_Text, _option(_SHEET, "Design flow, such as '65 m3/h'. Needed.")] = None,
    cold_fluid: Annotated[
        _Text, _option(_SHEET, "water, or boiling, 'sucrose 14 %', 'ethylene_glycol 30 %'.")
    ] = None,
    cold_flow: Annotated[_Text, _option(_SHEET, "Design flow. Needed.")] = None,
    clean_k: Annotated[_Text, _option(_SHEET, "Such as '2480 W/m2K'; else it is learned.")] = None,
    limit: Annotated[
        _Text, _option(_SHEET, "0.7 of the clean K, or an R_f such as '1.9e-4 m2K/W'.")
    ] = None,
    last_cleaned: Annotated[_Text, _option(_SHEET, "Such as 2026-10-01T06:00Z.")] = None,
    device: Annotated[_Text, _option(_MODBUS, "HOST:PORT, or the path of a serial port.")] = None,
    framer: Annotated[_Text, _option(_MODBUS, "tcp, or rtu for a serial converter.")] = None,
    baud: Annotated[_Text, _option(_MODBUS, "Of a serial line; 19200.")] = None,
    parity: Annotated[_Text, _option(_MODBUS, "E, or N, O.")] = None,
    unit_id: Annotated[_Text, _option(_MODBUS, "Of the device; 1.")] = None,
    table: Annotated[_Text, _option(_MODBUS, "holding, or input.")] = None,
    type: Annotated[_Text, _option(_MODBUS, "float32, or int16, uint32, …")] = None,
    order: Annotated[_Text, _option(_MODBUS, "ABCD, or CDAB, BADC, DCBA.")] = None,
    scale: Annotated[_Text, _option(_MODBUS, "The value of one count; 1.")] = None,
    addresses: Annotated[
        _Text, _option(_MODBUS, "Of hot flow, in, out and cold flow, in, out; 0,2,4,6,8,10.")
    ] = None,
    flow_unit: Annotated[_Text, _option(_MODBUS, "As the design flows, unless given.")] = None,
    temperature_unit: Annotated[_Text, _option(_MODBUS, "degC, or degF, K.")] = None,
    site: Annotated[_Text, _option(_SITE, "Its name in topics; plant.")] = None,
    mqtt: Annotated[_Text, _option(_SITE, "The broker, HOST:PORT.")] = None,
    interval: Annotated[_Text, _option(_SITE, "The time between results; '60 s'.")] = None,
) -> None:
    """Write a commented site file. It asks questions, unless the flags give all that is needed.

    Example: `foulwatch init site.yaml --area "92 m2" --hot-flow "65 m3/h"
    --cold-flow "265 m3/h" --device 192.168.1.10:502 --mqtt 192.168.1.5`
    """
    from foulwatch.commissioning import questions
    from foulwatch.commissioning.template import site_text

    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists already; edit it, or name another file")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}; create it first")
    flags = {question.key: context.params[question.key] for question in questions.QUESTIONS}
    given = {key: text for key, text in flags.items() if text is not None}
    missing = questions.missing(given)
    needed = " ".join(f"{question.flag} '{question.example}'" for question in missing)
    unanswered = InputError(f"nothing was written; answer the questions, or add {needed}")
    if missing and given and not sys.stdin.isatty():
        raise unanswered
    try:
        answers = questions.gather(given, _prompt if missing else None, lambda p: print(f"  {p}"))
    except EOFError:
        print()
        raise unanswered from None
    _create(path, site_text(answers))
    print(f"Wrote {path}. Read it through, then run: foulwatch check {shlex.quote(str(path))}")


def _prompt(text: str, default: str) -> str:
    return input(f"{text} [{default}]: " if default else f"{text}: ").strip() or default


def _create(path: Path, text: str) -> None:
    file = path.open("x", encoding="utf-8")
    try:
        with file:
            file.write(text)
    except OSError:
        path.unlink()
        raise
