"""The closing summary of a replay."""

from collections.abc import Iterable, Iterator
from typing import Any

from foulwatch.records import iso_time
from foulwatch.report import words
from foulwatch.report.digest import Digest
from foulwatch.report.verdict import Verdict, judge
from foulwatch.sources.logs import Summary

_STYLES = {"fine": "bold green", "soon": "bold yellow", "due": "bold red", "unknown": "bold"}


def recap_lines(log: Summary, digests: Iterable[Digest]) -> Iterator[tuple[str, str]]:
    """Lines, each with its terminal style."""
    read = f"Read {words.counted(log.rows, 'row')}"
    if log.first_time is not None and log.last_time is not None:
        read += f", {words.moment(log.first_time)} to {words.moment(log.last_time)}"
    yield read + ".", ""
    for remark in log.remarks():
        yield f"  note: {remark}", "yellow"
    for digest in digests:
        verdict = judge(digest)
        yield f"\n{digest.name}: {verdict.headline}", _STYLES[verdict.tone]
        for line in (verdict.detail, *_figures(digest)):
            yield f"  {line}", ""
        for doubt in verdict.doubts:
            yield f"  doubt: {doubt}", "yellow"


def _figures(digest: Digest) -> Iterator[str]:
    if last := digest.measured:
        line = f"K_f {words.figure(last.k_f)} W/m2K"
        if last.k_ratio is not None and last.r_f is not None:
            line += f", {words.percent(last.k_ratio)} of clean; R_f {last.r_f:.2e} m2K/W"
            line += f", limit {last.r_f_limit:.2e}" if last.r_f_limit else ""
        yield line
    if total := digest.qualities.total():
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in digest.qualities.most_common())
        cleanings = digest.events["cleaning"] - digest.events["cleaning_withdrawn"]
        yield f"{words.counted(total, 'result')}: {kinds}; {words.counted(cleanings, 'cleaning')}"
    if reasons := [(code, n) for code, n in digest.reasons.most_common(6) if code != "stopped"]:
        yield "reasons: " + ", ".join(f"{code} × {n:,}" for code, n in reasons)


def recap_data(log: Summary, digests: Iterable[Digest]) -> dict[str, Any]:
    first, last = (None if t is None else iso_time(t) for t in (log.first_time, log.last_time))
    return {
        "log": {
            "rows": log.rows,
            "first_time": first,
            "last_time": last,
            "missing_readings": log.missing.total(),
            "skipped_rows": log.skipped.total(),
            "notes": log.remarks(),
        },
        "exchangers": {digest.name: exchanger_data(digest, judge(digest)) for digest in digests},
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
