"""The closing summary of a replay."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rich.console import Console

from foulwatch import vocabulary as words
from foulwatch.present.digest import Digest
from foulwatch.present.display import Display
from foulwatch.present.terminal import Line, advice_line, print_block, print_verdict
from foulwatch.present.verdict import Verdict, judge
from foulwatch.records import iso_time
from foulwatch.sources.logs import Summary

_REASONS_SHOWN = 6


def print_recap(
    console: Console,
    log: Summary,
    digests: Iterable[Digest],
    display: Display,
    advice: Mapping[str, Any],
) -> None:
    """`advice` holds the last live advice of each exchanger that has any."""
    read = f"Read {words.counted(log.rows, 'row')}"
    if log.first_time is not None and log.last_time is not None:
        read += f", {display.moment(log.first_time)} to {display.moment(log.last_time)}"
    print_block(console, f"{read}.", "", (Line("note", note, "yellow") for note in log.remarks()))
    for digest in digests:
        console.print()
        advised = [advice_line(advice[digest.name])] if digest.name in advice else []
        print_verdict(console, digest, judge(digest, display), display, *_counts(digest), *advised)


def _counts(digest: Digest) -> Iterator[Line]:
    if total := digest.qualities.total():
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in digest.qualities.most_common())
        cleanings = digest.events["cleaning"] - digest.events["cleaning_withdrawn"]
        yield Line("results", f"{total:,}: {kinds}; {words.counted(cleanings, 'cleaning')}")
    for code, count in digest.reasons.most_common(_REASONS_SHOWN):
        if code != "stopped":
            yield Line("", f"in {count:,}, {words.reason(code)}", "dim")


def recap_data(
    log: Summary, digests: Iterable[Digest], advice: Mapping[str, Any]
) -> dict[str, Any]:
    first, last = (None if t is None else iso_time(t) for t in (log.first_time, log.last_time))
    exchangers = {d.name: exchanger_data(d, judge(d, Display())) for d in digests}
    for name, message in advice.items():
        exchangers[name]["advice"] = message
    return {
        "log": {
            "rows": log.rows,
            "first_time": first,
            "last_time": last,
            "missing_readings": log.missing.total(),
            "skipped_rows": log.skipped.total(),
            "notes": log.remarks(),
        },
        "exchangers": exchangers,
    }


def exchanger_data(digest: Digest, verdict: Verdict) -> dict[str, Any]:
    return {
        "verdict": verdict.headline,
        "doubts": verdict.doubts,
        "results": dict(digest.qualities),
        "reasons": dict(digest.reasons),
        "events": dict(digest.events),
        "latest": digest.latest and digest.latest.to_message(),
    }
