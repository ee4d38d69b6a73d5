"""`foulwatch check`."""

import re
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from foulwatch.commissioning.inspection import Finding

_STYLES = {"pass": "green", "warn": "yellow", "fail": "bold red"}
_WIDEST_LABEL = 24
_NARROWEST_TEXT = 40


def command(
    site_file: SiteArgument,
    as_json: JsonOption = False,
    watch: Annotated[str, typer.Option(help="The longest wait for a totaliser's rate.")] = "15 s",
) -> None:
    """Check the site file, devices, signals, heat balance, models, broker, disk and clock.

    Each line passes, warns or fails, and a failure names its likely fix. It only reads, and is
    safe beside a running daemon. The exit status is 1 if a line fails, 2 for a bad site file.

    Example: `foulwatch check site.yaml`
    """
    from foulwatch.commissioning.checks import run_checks
    from foulwatch.commissioning.inspection import Finding, inspect
    from foulwatch.site import load_site
    from foulwatch.site.units import parse_quantity

    try:
        longest = parse_quantity(watch, "duration").si
    except ValueError as error:
        raise InputError(f"--watch: {error}") from None
    doubts: list[Finding] = []

    def warn(warning: str) -> None:
        cause, _, fix = warning.rpartition("; ")
        doubts.append(Finding("warn", "site", "", cause, fix))

    try:
        site = load_site(site_file, warn)
        with console(stderr=True).status("Checking"):
            findings = list(run_checks(inspect(site, longest)))
    except InputError as error:
        message = str(error) if as_json else f"{site_file} is refused, so nothing else is checked"
        _report([Finding("fail", "site", "", message), *doubts], as_json)
        raise
    described = (
        f"{site_file} describes {site.site}, with {_count(len(site.exchangers), 'exchanger')}"
    )
    tags = [f"{n} is {e.description}" for n, e in site.exchangers.items() if e.description]
    described += f": {'; '.join(tags)}" if tags else ""
    _report([Finding("pass", "site", "", described), *doubts, *findings], as_json)
    if any(finding.status == "fail" for finding in findings):
        raise typer.Exit(1)


def _report(findings: list["Finding"], as_json: bool) -> None:
    statuses = [finding.status for finding in findings]
    if as_json:
        print_json({"ok": "fail" not in statuses, "checks": list(map(asdict, findings))})
        return
    out = console()
    width = min(max(len(_label(finding)) for finding in findings), _WIDEST_LABEL)
    for finding in findings:
        _print_finding(out, finding, width)
    if len(findings) > 1:
        warnings = _count(statuses.count("warn"), "warning")
        out.print(f"\n{statuses.count('pass')} passed, {warnings}, {statuses.count('fail')} failed")


def _print_finding(out: "Console", finding: "Finding", label_width: int) -> None:
    """A pipe gets whole lines, for grep. A narrow terminal gets the text below its label."""
    label, indent = _label(finding).ljust(label_width), label_width + 8
    stacked = out.is_terminal and out.width - indent < _NARROWEST_TEXT
    indent = 6 if stacked else indent
    lines = [""] if stacked else []
    for text in filter(None, (finding.message, finding.fix and f"fix: {finding.fix}")):
        room = max(out.width - indent, 10) if out.is_terminal else len(text)
        glued = re.sub(r"(?<=\d) (?=%|ms\b|K\b)", "\0", _printable(text))  # a figure to its unit
        wrapped = textwrap.wrap(glued, room, break_on_hyphens=False)
        lines += [line.replace("\0", " ") for line in wrapped]
    out.print(finding.status, style=_STYLES[finding.status], end="  ")
    out.print(f"{label}  {lines[0]}".rstrip(), soft_wrap=True)
    for line in lines[1:]:
        out.print(" " * indent + line, soft_wrap=True)


def _label(finding: "Finding") -> str:
    if finding.check in ("device", "poll") or not finding.subject:
        return _printable(f"{finding.check} {finding.subject}".strip())
    return finding.subject if finding.check == "signal" else f"{finding.subject} {finding.check}"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
