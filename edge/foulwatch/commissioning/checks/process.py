"""The readings taken together: the heat balance, and K_f against the clean value."""

from collections.abc import Iterator

from foulwatch.commissioning.examined import Examined
from foulwatch.commissioning.finding import Finding, Status
from foulwatch.commissioning.misfit import imbalance_sigmas, load_of, r_f_limit
from foulwatch.thermal.balance import Refusal, Solution
from foulwatch.thermal.derivation import bypass_advice

_Verdict = tuple[Status, str, str | None]

_DATA_SHEET_ERROR = 0.15
_FAR_TOO_HIGH, _FAR_TOO_LOW = 2.0, 0.15  # K_f over K_0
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


def check_balance(seen: Examined) -> Iterator[Finding]:
    advice, outcome = seen.advice, seen.outcome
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


def _of_refusal(seen: Examined, refusal: Refusal) -> _Verdict:
    kind, _, signal = refusal.reasons[0].partition(":")
    if kind in _REFUSALS:
        return _REFUSALS[kind]
    if kind == "stopped":
        return _of_stop(seen)
    if kind == "missing":
        absent = ", ".join(reason.partition(":")[2] for reason in refusal.reasons)
        return "warn", f"not checked, for want of {absent}", None
    if kind == "reversed_flow":
        return "fail", f"{signal} is negative", "turn the meter round, or negate its scale"
    reasons = ", ".join(refusal.reasons)
    return "fail", f"the readings do not fit together ({reasons})", "compare them with local gauges"


def _of_stop(seen: Examined) -> _Verdict:
    meters = [stream.flow for stream in seen.balance.streams if stream.flow in seen.values]
    least = seen.exchanger.stopped_below
    still = [name for name in meters if load_of(seen.balance, name, seen.values[name]) <= least]
    fix = _AGAIN
    if still:
        fix += f"; if it runs now, check the address, scale and unit of {' and '.join(still)}"
    return "warn", "the exchanger is stopped, so the wiring is not proved", fix


def _of_solution(seen: Examined, solution: Solution) -> _Verdict:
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
        return "warn", message, fix
    return "fail", message, _meter_fix(seen)


def _meter_fix(seen: Examined) -> str:
    duties, options = seen.outcome.duties, []
    for meter in seen.advice.meters:
        side, other = ("hot", "cold") if meter == "hot_flow" else ("cold", "hot")
        if min(duties.values()) > 0:
            unit = seen.readings.points[meter].signal.unit
            flow = unit.from_si(seen.values[meter])
            options.append(
                f"{meter} reads {flow:.4g} {unit.name} where the balance needs "
                f"{flow * duties[other] / duties[side]:.4g}: check that meter and its unit, "
                f"or set trust: {other}"
            )
    rest = "a thermometer that is off, a wrong fluid or a swing in load does the same"
    return "; or else ".join(options) + f" ({rest})" if options else "check the thermometers"


def check_coefficient(seen: Examined) -> Iterator[Finding]:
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


def _against_clean(seen: Examined, solution: Solution, k_0: float | None) -> _Verdict:
    if k_0 is None:
        fix = "add clean: {k: …} from the data sheet, or it is learned after the next cleaning"
        return "warn", ", with no clean value to compare it with", fix
    ratio = solution.k / k_0
    remark = f", {100 * ratio:.0f} % of the clean {k_0:.4g} at these flows"
    if not _FAR_TOO_LOW < ratio < _FAR_TOO_HIGH:
        return "fail", remark, _SHEET_FIX
    if ratio > 1 + _DATA_SHEET_ERROR + 2 * solution.k_sigma:
        return "warn", remark, f"{_SHEET_FIX}; its service or design K allows for fouling"
    if 1 / solution.k - 1 / k_0 > r_f_limit(seen.exchanger, k_0):
        return "warn", f"{remark}: past the limit", f"if it is not that fouled, {_SHEET_FIX}"
    return "pass", remark, None


def _power(watts: float) -> str:
    return f"{watts / 1e6:.4g} MW" if abs(watts) >= 1e6 else f"{watts / 1e3:.4g} kW"
