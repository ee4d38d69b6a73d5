"""`foulwatch check`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch.commissioning.inspection import Finding
    from foulwatch.present import Display


def command(
    site_file: SiteArgument,
    as_json: JsonOption = False,
    watch: Annotated[
        str, typer.Option(help="The longest wait for a totaliser's rate, or an MQTT message.")
    ] = "15 s",
) -> None:
    """Check the site file, devices, signals, heat balance, models, broker, disk and clock.

    Each line passes, warns or fails, and a failure names its likely fix. It only reads, and is
    safe beside a running daemon. The exit status is 1 if a line fails, 2 for a bad site file.

    Example: `foulwatch check site.yaml`
    """
    from foulwatch.commissioning.checks import run_checks
    from foulwatch.commissioning.inspection import Finding, inspect
    from foulwatch.present import Display, words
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
        _report([Finding("fail", "site", "", message), *doubts], as_json, Display())
        raise
    count = words.counted(len(site.exchangers), "exchanger")
    described = f"{site_file} describes {site.site}, with {count}"
    tags = [f"{n} is {e.description}" for n, e in site.exchangers.items() if e.description]
    described += f": {'; '.join(tags)}" if tags else ""
    _report([Finding("pass", "site", "", described), *doubts, *findings], as_json, Display.of(site))
    if any(finding.status == "fail" for finding in findings):
        raise typer.Exit(1)


def _report(findings: list["Finding"], as_json: bool, display: "Display") -> None:
    from foulwatch.commissioning.listing import print_findings

    if as_json:
        ok = all(finding.status != "fail" for finding in findings)
        print_json({"ok": ok, "checks": list(map(asdict, findings))})
    else:
        print_findings(console(), findings, display)
