"""The findings of `check`, on a terminal."""

from collections.abc import Sequence

from rich.console import Console

from foulwatch.commissioning.inspection import Finding
from foulwatch.present import Display, words
from foulwatch.present.terminal import printable, wrapped

_STYLES = {"pass": "green", "warn": "yellow", "fail": "bold red"}
_WIDEST_LABEL = 24
_NARROWEST_TEXT = 40


def print_findings(out: Console, findings: Sequence[Finding], display: Display) -> None:
    labels = [printable(_label(finding, display)) for finding in findings]
    width = min(max(map(len, labels)), _WIDEST_LABEL)
    # A narrow terminal gets the text below its label.
    stacked = out.is_terminal and out.width - width - 8 < _NARROWEST_TEXT
    indent = 6 if stacked else width + 8
    for finding, label in zip(findings, labels, strict=True):
        lines = [""] if stacked else []
        for text in _texts(finding, display):
            lines += wrapped(out, " ".join(text.splitlines()), indent)
        out.print(finding.status, style=_STYLES[finding.status], end="  ")
        out.print(f"{label.ljust(width)}  {lines[0]}".rstrip(), soft_wrap=True)
        for line in lines[1:]:
            out.print(" " * indent + line, soft_wrap=True)
    if len(findings) > 1:
        statuses = [finding.status for finding in findings]
        warnings = words.counted(statuses.count("warn"), "warning")
        out.print(f"\n{statuses.count('pass')} passed, {warnings}, {statuses.count('fail')} failed")


def _texts(finding: Finding, display: Display) -> list[str]:
    """What quotes a transmitter or the site file keeps its unit, to be compared with them."""
    message, fix = finding.message, finding.fix
    if finding.check not in ("signal", "site"):
        message = display.restate(message)
        fix = fix if finding.check == "balance" else fix and display.restate(fix)
    return [message, f"fix: {fix}"] if fix else [message]


def _label(finding: Finding, display: Display) -> str:
    if finding.check in ("device", "poll") or not finding.subject:
        return f"{finding.check} {finding.subject}".strip()
    if finding.check == "signal":
        return finding.subject
    return f"{finding.subject} {display.k if finding.check == 'k_f' else finding.check}"
