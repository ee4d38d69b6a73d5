"""A diagnosis as a sentence that an operator can act on, with its evidence."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from foulwatch.monitor.diagnosis.faults import Size, Verdict
from foulwatch.records import Event, Result
from foulwatch.vocabulary import listed, signal, transmitter

_MOVED = {
    "imbalance": "the ratio of hot to cold duty",
    "r_f": "the thermal resistance",
    "hot_dp": "the hot side's pressure drop",
    "cold_dp": "the cold side's pressure drop",
}


def fault_event(
    result: Result,
    verdicts: Sequence[Verdict],
    patterns: Mapping[str, str],
    stuck: Sequence[str],
    is_frozen: bool,
) -> Event:
    details: dict[str, Any] = {
        "diagnosis": list(result.diagnosis),
        "suspects": list(result.suspects),
        "patterns": dict(patterns) if verdicts else {},
        "evidence": {n: round(_share(n, x), 4) for v in verdicts for n, x in v.shifts.items()},
        "estimates": {name: size for v in verdicts for name, size in _estimates(v).items()},
    }
    sentences = [_impossible(stuck, is_frozen)] if stuck else []
    for verdict in verdicts:
        sentences += _sentences(verdict)
    if sentences:
        sentences.append("Until then, the forecast is in doubt.")
    message = " ".join(sentences) or "No blockage, leak or faulty transmitter shows any more."
    return Event(result.time, result.exchanger, "diagnosis", message, details)


def fouling_event(result: Result) -> Event:
    used = _percent((result.r_f_trend or 0.0) / (result.r_f_limit or math.inf))
    size = {"value": result.thickness, "error": result.thickness_error}
    details: dict[str, Any] = {"diagnosis": ["fouling"], "suspects": [], "patterns": {}}
    details |= {"evidence": {}, "estimates": {} if size["value"] is None else {"thickness": size}}
    message = f"Deposit has reached {used} of the limit, and no other cause shows. "
    message += "Plan the cleaning by the forecast."
    return Event(result.time, result.exchanger, "diagnosis", message, details)


def _share(chart: str, shift: float) -> float:
    """A shift as a share of the value before it."""
    return shift / max(1 - shift, 0.01) if chart == "r_f" else math.expm1(min(shift, 20))


def _estimates(verdict: Verdict) -> dict[str, dict[str, float]]:
    found = {}
    for cause in verdict.causes():
        for name in verdict.named(cause):
            value, error = (float(f"{x:.4g}") for x in _plain(name, verdict.sizes[name]))
            found[name] = {"probability": verdict.shares[name], "value": value, "error": error}
    return found


def _plain(name: str, size: Size) -> Size:
    """A meter's error as a share, rather than the log of its gain."""
    if not name.endswith(("_flow", "_dp")):
        return size
    gain = math.exp(min(size.value, 20))
    return Size(gain - 1, gain * size.error)


def _percent(share: float) -> str:
    return f"{abs(100 * share):.0f} %"


def _impossible(stuck: Sequence[str], is_frozen: bool) -> str:
    suspects = listed([transmitter(name) for name in stuck])
    if is_frozen:
        return f"A reading stands still: check the transmitter and range of {suspects}."
    return (
        f"The readings are not those of a working exchanger: check {suspects} "
        "against a reference, and the site file against the piping."
    )


def _sentences(verdict: Verdict) -> list[str]:
    moves = [
        f"{_MOVED[name]} is {_percent(_share(name, shift))} {'high' if shift > 0 else 'low'}"
        for name, shift in verdict.shifts.items()
    ]
    seen = listed(moves, "and") if moves else "several readings have moved together"
    sentences = [f"Beyond what load and fouling explain, {seen}."]
    for rank, cause in enumerate(verdict.causes()):
        lead = "Most likely" if rank == 0 else "Or else"
        sentences.append(f"{lead} {_ADVICE[cause](verdict)}.")
    return sentences


def _blockage(verdict: Verdict) -> str:
    names = verdict.named("blockage")
    sides = listed([name.partition(":")[2] for name in names], "or")
    return (
        f"channels are blocked on the {sides} side, leaving "
        f"{_percent(verdict.sizes[names[0]].value)} of the heat transfer: "
        "check the strainer and back-flush"
    )


def _leak(verdict: Verdict) -> str:
    flow = verdict.sizes["leak"].value
    source, sink = ("hot", "cold") if flow > 0 else ("cold", "hot")
    return (
        f"about {float(f'{abs(flow):.2g}'):g} kg/s leaks from the {source} side to the {sink}: "
        f"sample the {sink} outlet, and pressure-test"
    )


def _sensor(verdict: Verdict) -> str:
    suspects = []
    for name in verdict.named("sensor"):
        size = _plain(name, verdict.sizes[name]).value
        amount = f"{abs(size):.1f} K" if name.endswith(("_in", "_out")) else _percent(size)
        key = name.partition(":")[2]
        suspects.append(f"{signal(key)} ({key}, {amount} {'high' if size > 0 else 'low'})")
    return f"a transmitter is off: check {listed(suspects, 'or')} against a reference"


_ADVICE = {"blockage": _blockage, "leak": _leak, "sensor": _sensor}
