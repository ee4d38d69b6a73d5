"""Each signal: its raw words, its value, and the keys to change if it is misread."""

from collections.abc import Iterator

from foulwatch.commissioning import counts
from foulwatch.commissioning.channels import UNREAD, Reading
from foulwatch.commissioning.inspection import Finding, SpotCheck, Status
from foulwatch.commissioning.misfit import implausible, load_of, overlaps, unusually_hot
from foulwatch.site.signal import TotalSignal
from foulwatch.sources.modbus.decode import raw_value
from foulwatch.thermal.balance import Solution
from foulwatch.thermal.fluids import ZERO_CELSIUS

_USUAL_LOADS = 0.15, 2.0
_NEAR_DESIGN = 15.0  # K from a design inlet, within which a thermometer bears out its scale
_LOOP_FIX = "check the transmitter and its loop, then raw_range"
_MAP_FIX = "compare address, type, order, scale and unit with the register list"
_FIXES = {
    "sentinel": "check the sensor; if this is a true reading, set common_sentinels: false",
    "under_range": _LOOP_FIX,
    "over_range": _LOOP_FIX,
    "refused": "compare table and address with the register list; `foulwatch scan` shows both",
}


def check_signals(seen: SpotCheck) -> Iterator[Finding]:
    for name, channel in seen.readings.as_written.items():
        reading, unit = seen.readings[channel], channel.unit.name
        words = reading.data.hex(" ", 2).upper()
        shown = [f"[{words}]"] if words else []
        if reading.value is not None:
            shown.append(_value(seen, name, reading.value))
        status, remark, fix = _verdict(seen, name, reading)
        place = str(channel.span or seen.readings.points[name].signal.tag)
        message = " ".join([place, *shown]) + (f": {remark}" if remark else "")
        details: dict[str, object] = {"words": words.split(), "value": reading.value, "unit": unit}
        if name.endswith("_total"):
            details["rate"] = (rate := seen.readings.rate(name)) and rate[1]
        yield Finding(status, "signal", f"{seen.name} {name}", message, fix, details)


def _value(seen: SpotCheck, name: str, value: float) -> str:
    unit = seen.readings.points[name].signal.unit
    if name == "in_service":
        return "in service" if value else "out of service"
    if name == "hot_pressure" and isinstance(seen.outcome, Solution):
        celsius = seen.outcome.values["hot_in"] - ZERO_CELSIUS
        return f"{value:.6g} {unit.name}, saturated at {celsius:.1f} degC"
    if name.endswith("_total"):
        rate = seen.readings.rate(name)
        rising = f", rising by {3600 * unit.from_si(rate[1]):.4g} an hour" if rate else ""
        return f"{value:.10g} {unit.name}{rising}"
    return f"{value:.6g} {unit.name}".rstrip()


def _verdict(seen: SpotCheck, name: str, reading: Reading) -> tuple[Status, str, str | None]:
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
        return "fail", cause, f"{name}: {hint or _usual_fix(seen, name, reading)}"
    if cure and advice.sure:
        return "fail", "this does not fit the other readings", cure
    if cure:
        return "warn", "possible, but compare it with a local gauge", cure
    if doubt := _doubt(seen, name):
        return "warn", doubt[0], f"{name}: {doubt[1]}"
    return "pass", reading.remark, None


def _usual_fix(seen: SpotCheck, name: str, reading: Reading) -> str:
    signal, raws = seen.readings.points[name].signal, counts.raw_counts(seen.readings)
    if signal.tag:
        return _LOOP_FIX if reading.fault else "compare its place, scale and unit with the tag list"
    if signal.raw_range and reading.fault in ("under_range", "over_range"):
        raw = raw_value(reading.data, signal.type, signal.order)
        spans = counts.spans_in_words([raw]) if raw > 0 else ""
        return _LOOP_FIX + (f"; {raw:.0f} counts fit {spans}" if spans else "")
    if reading.fault or name not in raws:
        return _FIXES.get(reading.fault or "", _MAP_FIX)
    if name != (first := next(n for n in raws if n not in seen.values or n == name)):
        return f"if {raws[name]} is in counts, add raw_range and range, as for {first}"
    return (
        f"{raws[name]} looks like the counts of a 4-20 mA card: "
        f"{counts.counts_advice(seen.readings, name)}; if it is not, {_MAP_FIX}"
    )


def _of_total(seen: SpotCheck, name: str) -> tuple[str, str] | None:
    watch, unit = seen.readings.watches.get(name), seen.readings.points[name].signal.unit.name
    if watch and watch.fell:
        return "the count fell, which a totaliser's does not", _MAP_FIX
    if seen.readings.rate(name):
        return None
    longer = "`foulwatch check --watch '10 min'` waits longer"
    if watch is None:
        return "its rate is not known", f"stop the daemon; {longer}"
    if watch.gained:
        return (
            f"it rose by {watch.gained:.4g} {unit} in {watch.seconds:.0f} s, too little for a rate",
            longer,
        )
    return f"it did not move in {watch.seconds:.0f} s", f"{longer}; if it never moves, {_MAP_FIX}"


def _may_be_counts(seen: SpotCheck) -> bool:
    """The thermometers give possible values, but the design inlets or the balance deny them."""
    if not counts.thermometers_look_like_counts(seen.readings):
        return False
    if any(
        point.signal.valid
        for point in seen.readings.points.values()
        if point.signal.unit.kind == "temperature"
    ):
        return False
    streams = [s for s in (seen.balance.hot, seen.balance.cold) if s.inlet in seen.values]
    if misses := [abs(seen.values[s.inlet] - s.design_in) for s in streams if s.design_in]:
        return min(misses) > _NEAR_DESIGN
    return seen.solution is None and isinstance(seen.outcome, Solution)


def _doubt(seen: SpotCheck, name: str) -> tuple[str, str] | None:
    """What is odd about a reading that the others do not contradict, and what to try."""
    signal, si = seen.readings.points[name].signal, seen.values[name]
    if _blank(seen, name):
        return "exactly zero, as an unused register is", _MAP_FIX
    if isinstance(signal, TotalSignal):
        return _of_total(seen, name)
    if signal.unit.kind == "temperature" and _may_be_counts(seen):
        raw = counts.raw_counts(seen.readings)[name]
        first = next(n for n, c in seen.readings.as_written.items() if c.unit.kind == "temperature")
        return f"{raw} may be the counts of a 4-20 mA card", (
            "compare it with a local gauge. If it is wrong, "
            f"{counts.counts_advice(seen.readings, name)}. "
            "If it is right, state its range as valid: [lowest, highest]"
            if name == first
            else f"as for {first}"
        )
    unscaled = counts.unscaled_counts(seen.readings)
    if name in unscaled and (known := sorted(unscaled - {*seen.values, *seen.advice.keys})):
        return f"it may be in counts, as {known[0]} seems to be", "if so, add raw_range and range"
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


def _impossibility(seen: SpotCheck, name: str, reading: Reading) -> str | None:
    for pair in overlaps(seen.readings, seen.readings.as_written):
        # Where the search has found which of the two is misplaced, the other is innocent.
        if name in pair and (name in seen.advice.keys or not seen.advice.keys):
            return f"it shares a register with {pair[pair[0] == name]}"
    if _blank(seen, name) and sum(_blank(seen, other) for other in seen.readings.points) > 1:
        return "several thermometers read exactly zero, as unused registers do"
    signal = seen.readings.points[name].signal
    return implausible(seen.balance, name, signal, signal.unit.to_si(reading.value or 0.0))


def _blank(seen: SpotCheck, name: str) -> bool:
    channel = seen.readings.as_written[name]
    data = seen.readings[channel].data
    return channel.unit.kind == "temperature" and bool(data) and not any(data)
