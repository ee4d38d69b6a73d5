"""Each signal: its raw words, its value, and the keys to change if it is misread."""

from collections.abc import Iterator

from foulwatch.commissioning.channels import UNREAD, Reading
from foulwatch.commissioning.examined import Examined
from foulwatch.commissioning.finding import Finding, Status
from foulwatch.commissioning.misfit import implausible, load_of, overlaps, unusually_hot

_USUAL_LOADS = 0.15, 2.0
_LOOP_FIX = "check the transmitter and its loop, then raw_range"
_MAP_FIX = "compare address, type, order, scale and unit with the register list"
_FIXES = {
    "sentinel": "check the sensor; if this is a true reading, set common_sentinels: false",
    "under_range": _LOOP_FIX,
    "over_range": _LOOP_FIX,
    "refused": "compare table and address with the register list; `foulwatch scan` shows both",
}


def check_signals(seen: Examined) -> Iterator[Finding]:
    for name, channel in seen.readings.as_written.items():
        reading, unit = seen.readings[channel], channel.unit.name
        words = reading.data.hex(" ", 2).upper()
        shown = [f"[{words}]"] if words else []
        if reading.value is not None:
            shown.append(f"{reading.value:.6g} {unit}")
        status, remark, fix = _verdict(seen, name, reading)
        message = " ".join([str(channel.span), *shown]) + (f": {remark}" if remark else "")
        details = {"words": words.split(), "value": reading.value, "unit": unit}
        yield Finding(status, "signal", f"{seen.name} {name}", message, fix, details)


def _verdict(seen: Examined, name: str, reading: Reading) -> tuple[Status, str, str | None]:
    if reading.fault == UNREAD:
        return "warn", reading.explanation, None
    advice = seen.advice
    cure = f"{name}: {advice.keys[name]}" if name in advice.keys else None
    if cure and advice.rival and name == next(iter(advice.keys)):
        cure += f" (nearly as likely: {advice.rival})"
    if problem := reading.explanation or _impossibility(seen, name, reading):
        if cure:  # which the other readings bear out, unlike a hint from this one alone
            return "fail", problem.partition("; ")[0], cure
        cause, _, hint = problem.partition("; ")
        return "fail", cause, f"{name}: {hint or _FIXES.get(reading.fault or '', _MAP_FIX)}"
    if cure and advice.sure:
        return "fail", "this does not fit the other readings", cure
    if cure:
        return "warn", "possible, but compare it with a local gauge", cure
    if doubt := _doubt(seen, name):
        return "warn", doubt[0], f"{name}: {doubt[1]}"
    return "pass", "" if reading.data else "as the daemon last stored it", None


def _doubt(seen: Examined, name: str) -> tuple[str, str] | None:
    """What is odd about a reading that the others do not contradict, and what to try."""
    signal, si = seen.readings.points[name].signal, seen.values[name]
    if _blank(seen, name):
        return "exactly zero, as an unused register is", _MAP_FIX
    if unusually_hot(seen.exchanger, name, signal, si):
        return "this is very hot for its fluid", (
            "try unit degF, here and on the other thermometers; "
            "if it is right, state its range, as in valid: [100, 300]"
        )
    if seen.solution and name.endswith("_dp") and si == 0:
        return "no pressure drop, though it runs", "check the transmitter and its address"
    if seen.solution and name.endswith("_flow"):
        load = load_of(seen.balance, name, si)
        if not _USUAL_LOADS[0] < load < _USUAL_LOADS[1]:
            fix = "unless that is so, check scale, unit and design_flow"
            return f"this is {100 * load:.0f} % of the design flow", fix
    return None


def _impossibility(seen: Examined, name: str, reading: Reading) -> str | None:
    for pair in overlaps(seen.readings, seen.readings.as_written):
        # Where the search has found which of the two is misplaced, the other is innocent.
        if name in pair and (name in seen.advice.keys or not seen.advice.keys):
            return f"it shares a register with {pair[pair[0] == name]}"
    if _blank(seen, name) and sum(_blank(seen, other) for other in seen.readings.points) > 1:
        return "several thermometers read exactly zero, as unused registers do"
    signal = seen.readings.points[name].signal
    return implausible(seen.balance, name, signal, signal.unit.to_si(reading.value or 0.0))


def _blank(seen: Examined, name: str) -> bool:
    channel = seen.readings.as_written[name]
    data = seen.readings[channel].data
    return channel.unit.kind == "temperature" and bool(data) and not any(data)
