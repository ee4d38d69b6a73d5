"""The readings taken together: the heat balance, K_f, the steam and the pressure drops."""

from collections.abc import Iterator

from foulwatch import vocabulary
from foulwatch.commissioning import counts
from foulwatch.commissioning.checks.design import assumption
from foulwatch.commissioning.inspection import Finding, SpotCheck, Status
from foulwatch.commissioning.misfit import imbalance_sigmas, load_of, modelled_k, r_f_limit
from foulwatch.site.clean import flow_unit
from foulwatch.site.units import parse_unit
from foulwatch.thermal.balance import Refusal, Solution
from foulwatch.thermal.derivation import bypass_advice

_Verdict = tuple[Status, str, str | None]

_DATA_SHEET_ERROR = 0.15
_FAR_TOO_HIGH, _FAR_TOO_LOW = 2.0, 0.15  # K_f over K_0
_THROTTLED = 0.7  # of a valve's travel, below which it takes much of the header's pressure
_AT_DESIGN = 1.0  # K of saturation temperature
_SUSPECT_K = 0.6  # of the clean K, below which a header's pressure is as likely as fouling
_DP_EXPONENT = 1.8  # of flow, in a turbulent pressure drop (Blasius: 1.75)
_AGAIN = "check again when it runs under load"
_SHEET_FIX = "compare area, clean.k and the design flows, and their units, with the data sheet"
_REFUSALS: dict[str, _Verdict] = {
    "small_temperature_change": ("warn", "next to no heat passes", _AGAIN),
    "low_resolution": ("warn", "the temperature differences are too small to give a K", _AGAIN),
    "reversed_temperatures": (
        "fail",
        "the hot side warms up, or the cold side cools down",
        "compare each thermometer's place with its name",
    ),
    "temperature_cross": (
        "fail",
        "this arrangement cannot give these temperatures",
        "check arrangement, and compare each thermometer's place with its name",
    ),
}


def check_balance(seen: SpotCheck) -> Iterator[Finding]:
    advice, outcome = seen.advice, seen.outcome
    if seen.is_out_of_service:
        message = "in_service says that it is out of service, so the wiring is not proved"
        remedy = f"{_AGAIN}; if it is producing now, correct the values or the bit of in_service"
        yield Finding("warn", "balance", seen.name, message, remedy, {"imbalance": None})
        return
    status, message, fix = (
        _of_solution(seen, outcome) if isinstance(outcome, Solution) else _of_refusal(seen, outcome)
    )
    if advice.swap:
        status = "fail" if advice.sure or status == "fail" else "warn"
        rival = advice.rival or (None if advice.sure else fix)
        fix = advice.swap + (f" (nearly as likely: {rival})" if rival else "")
    elif advice.keys and advice.sure:
        status = "warn" if status == "pass" else status
        fix = f"mend {', '.join(advice.keys)} first"
    details = {"imbalance": outcome.imbalance}
    yield Finding(status, "balance", seen.name, message, fix, details)


def _of_refusal(seen: SpotCheck, refusal: Refusal) -> _Verdict:
    kind, _, signal = refusal.reasons[0].partition(":")
    if kind == "temperature_cross" and seen.exchanger.signals.hot_pressure:
        fix = "check whether hot_pressure is gauge or absolute, and its unit; then cold_out"
        return "fail", "the cold side leaves hotter than steam condenses at this pressure", fix
    if kind in _REFUSALS:
        return _REFUSALS[kind]
    if kind == "stopped":
        return _of_stop(seen)
    if kind == "missing":
        lacking = [reason.partition(":")[2] for reason in refusal.reasons]
        absent = ", ".join(f"the rate of {n}" if n.endswith("_total") else n for n in lacking)
        return "warn", f"not checked, for want of {absent}", None
    if kind == "reversed_flow":
        return "fail", f"{signal} is negative", "turn the meter round, or negate its scale"
    reasons = vocabulary.reasons(refusal.reasons)
    return "fail", f"the readings do not fit together: {reasons}", "compare them with local gauges"


def _of_stop(seen: SpotCheck) -> _Verdict:
    meters = [stream.flow for stream in seen.balance.streams if stream.flow in seen.values]
    least = seen.exchanger.stopped_below
    still = [name for name in meters if load_of(seen.balance, name, seen.values[name]) <= least]
    sources = (*seen.exchanger.sources("hot_flow"), *seen.exchanger.sources("cold_flow"))
    still = still or [name for name in sources if name not in meters]
    fix = _AGAIN
    state = ", though in_service says that it produces" * bool(seen.values.get("in_service"))
    if still:
        fix += f"; if it runs now, check the address, scale and unit of {' and '.join(still)}"
    return "warn", f"the exchanger is stopped{state}, so the wiring is not proved", fix


def _of_solution(seen: SpotCheck, solution: Solution) -> _Verdict:
    exchanger, imbalance = seen.exchanger, solution.imbalance
    if imbalance is None:
        message = f"duty {_power(solution.duty)}, from one side, so nothing confirms it"
        return "warn" if solution.failed else "pass", message, None
    hot, cold = (_power(solution.duties[side]) for side in ("hot", "cold"))
    message = f"hot side {hot}, cold side {cold}: imbalance {100 * imbalance:+.1f} %"
    if abs(imbalance) <= exchanger.max_imbalance:
        return "pass", message, None
    if exchanger.trust != "both":
        return "pass", f"{message}; the duty is the {exchanger.trust} side's", None
    message += f", beyond {100 * exchanger.max_imbalance:g} %"
    if imbalance_sigmas(solution) < 2:
        fix = "the instruments' accuracy allows this much; raise max_imbalance, or set trust"
        if any(assumption(exchanger, side) for side in exchanger.sides):
            fix = _imbalance_fix(seen, solution)
        return "warn", message, fix
    return "fail", message, _imbalance_fix(seen, solution)


def _imbalance_fix(seen: SpotCheck, solution: Solution) -> str:
    wide = counts.wide_counts(seen.readings)
    advice = counts.counts_advice(seen.readings, wide[0]) if wide else ""
    if counts.thermometers_look_like_counts(seen.readings):
        return (
            f"{', '.join(wide)} look like 4-20 mA counts, which need an offset too; for each, "
            f"{advice}. If they are not, compare every reading with a local gauge"
        )
    # What is assumed is suspected before what is measured.
    sides = [side for side in seen.exchanger.sides if assumption(seen.exchanger, side)]
    sides = sides or [meter.partition("_")[0] for meter in seen.advice.meters] or ["hot", "cold"]
    if min(solution.duties.values()) <= 0:
        return "check the thermometers"
    options = [_flow_fix(seen, solution, side) for side in sides]
    if wide:
        options.append(f"if {' or '.join(wide)} is in 4-20 mA counts, {advice}")
    rest = "a thermometer that is off, a wrong fluid or a swing in load does the same"
    return "; or else ".join(options) + f" ({rest})"


def _flow_fix(seen: SpotCheck, solution: Solution, side: str) -> str:
    exchanger, name, other = seen.exchanger, f"{side}_flow", "cold" if side == "hot" else "hot"
    factor = solution.duties[other] / solution.duties[side]
    if name in seen.readings.points:
        unit = seen.readings.points[name].signal.unit
        reads, remedy = f"{name} reads", "check that meter and its unit"
    else:
        unit = flow_unit(exchanger, side) or parse_unit("kg/h", "mass flow")
        source = " and ".join(exchanger.sources(name))
        reads, remedy = f"{source} gives", "check that meter and its unit"
        if how := assumption(exchanger, side):
            reads = f"the {side} flow, {how}, is"
            remedy = "correct design_flow or design_speed" if source else "correct constant_flow"
    flow = unit.from_si(seen.values.get(name, solution.values[name]))
    return (
        f"{reads} {flow:.4g} {unit.name} where the balance needs {flow * factor:.4g}: "
        f"{remedy}, or set trust: {other}"
    )


def check_coefficient(seen: SpotCheck) -> Iterator[Finding]:
    solution, k_0 = seen.solution, seen.k_0
    if solution is None:
        yield Finding("warn", "k_f", seen.name, "not checked, for want of a sound heat balance")
        return
    if solution.is_least:
        message = f"at least {solution.k:.4g} W/m2K, as an unknown share goes round the bypass"
        yield Finding("warn", "k_f", seen.name, message, bypass_advice(seen.exchanger))
        return
    status, remark, fix = _against_clean(seen, solution, k_0)
    details = {"k_f": solution.k, "k_0": k_0}
    yield Finding(status, "k_f", seen.name, f"{solution.k:.4g} W/m2K{remark}", fix, details)


def _against_clean(seen: SpotCheck, solution: Solution, k_0: float | None) -> _Verdict:
    is_beyond_model = seen.exchanger.clean.model and not modelled_k(seen.exchanger, solution)
    if k_0 is None and is_beyond_model:
        fix = "fit the model to a wider range, or add clean.k for the rest"
        return "warn", ", at flows or inlets that clean.model does not cover", fix
    if k_0 is None:
        fix = "add clean: {k: …} from the data sheet, or it is learned after the next cleaning"
        return "warn", ", with no clean value to compare it with", fix
    ratio = solution.k / k_0
    remark = f", {100 * ratio:.0f} % of the clean {k_0:.4g} W/m2K at these flows"
    if seen.exchanger.clean.model:
        remark += ", which clean.model does not cover" if is_beyond_model else ", by clean.model"
    if not _FAR_TOO_LOW < ratio < _FAR_TOO_HIGH:
        return "fail", remark, _SHEET_FIX
    if ratio > 1 + _DATA_SHEET_ERROR + 2 * solution.k_sigma:
        return "warn", remark, f"{_SHEET_FIX}; its service or design K allows for fouling"
    if 1 / solution.k - 1 / k_0 > r_f_limit(seen.exchanger, k_0):
        return "warn", f"{remark}: past the limit", f"if it is not that fouled, {_SHEET_FIX}"
    return "pass", remark, None


def check_steam(seen: SpotCheck) -> Iterator[Finding]:
    """Before the control valve, a gauge shows steam that is hotter than that in the shell."""
    exchanger, solution, k_0 = seen.exchanger, seen.solution, seen.k_0
    if solution is None or exchanger.hot.fluid.name != "steam":
        return
    (source,) = exchanger.sources("hot_in")
    has_valve = exchanger.control is not None and exchanger.control.valve == "hot"
    position = seen.values.get("valve_position", 1.0) if has_valve else 1.0
    design = seen.balance.hot.design_in
    fix = f"make sure that {source} is measured after any control valve, and not in the header"
    ratio = solution.k / k_0 if k_0 and not solution.is_least else None
    status: Status = "warn"
    if position < _THROTTLED and design and solution.values["hot_in"] > design - _AT_DESIGN:
        message = f"the valve is {100 * position:.0f} % open, yet {source} is at its design value"
        message += " or above, as it would be before the valve"
    elif ratio is not None and ratio < _SUSPECT_K:
        message = f"so low a K is also what {source} gives if it is measured before a valve"
    elif ratio is not None and ratio > 1 + 2 * _DATA_SHEET_ERROR and source == "hot_pressure":
        message = "so high a K is also what a gauge pressure gives if it is taken for absolute"
        fix = "compare the unit of hot_pressure with the transmitter's"
    elif ratio is not None:
        status, message = "pass", f"K fits a {source} that is measured in the shell"
    else:
        status = "warn" if has_valve else "pass"
        message = f"{source} is taken as the shell's; without a clean K, nothing confirms that"
    yield Finding(status, "steam", seen.name, message, fix if status == "warn" else None)


def check_pressure_drops(seen: SpotCheck) -> Iterator[Finding]:
    if (solution := seen.solution) is None:
        return
    for name, load in ("hot_dp", solution.hot_load), ("cold_dp", solution.cold_load):
        if (limit := getattr(seen.exchanger.limit, name)) is None or name not in seen.values:
            continue
        unit, at_design = (
            seen.readings.points[name].signal.unit,
            seen.values[name] / load**_DP_EXPONENT,
        )
        message = f"about {unit.from_si(at_design):.3g} {unit.name} at the design flow, "
        message += f"{100 * at_design / limit:.0f} % of the limit"
        fix = f"if it is not that fouled, check the units of {name} and of limit.{name}"
        is_past = at_design > limit
        yield Finding(
            "warn" if is_past else "pass", name, seen.name, message, fix if is_past else None
        )


def _power(watts: float) -> str:
    return f"{watts / 1e6:.4g} MW" if abs(watts) >= 1e6 else f"{watts / 1e3:.4g} kW"
