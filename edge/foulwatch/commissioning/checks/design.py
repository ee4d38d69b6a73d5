"""What the site file alone shows: whether its limits can be met, and what K will rest on."""

from collections.abc import Iterator

from foulwatch.commissioning.inspection import Finding, Inspection
from foulwatch.commissioning.misfit import clean_surface
from foulwatch.errors import InputError
from foulwatch.site import Exchanger
from foulwatch.thermal.derivation import bypass_advice
from foulwatch.thermal.rating import least_k

_TIGHT = 0.95  # of the clean K: a limit above it is within the data sheet's own error


def check_design(inspection: Inspection) -> Iterator[Finding]:
    for name, exchanger in inspection.site.exchangers.items():
        for check in _limits, _bypass, _assumed_flows, _clean_model:
            yield from check(name, exchanger)


def _limits(name: str, exchanger: Exchanger) -> Iterator[Finding]:
    try:
        needs = least_k(exchanger)
    except InputError as error:
        cause, _, fix = str(error).partition("; ")
        yield Finding("fail", "limit", name, cause, fix)
        return
    if not needs:
        return
    key, clean = max(needs, key=needs.__getitem__), exchanger.clean.k
    message, details = f"{key} needs a K of {needs[key]:.4g} W/m2K", {"least_k": needs}
    if clean is None or needs[key] < _TIGHT * clean:
        share = f", {100 * needs[key] / clean:.0f} % of the clean K" if clean else ""
        yield Finding("pass", "limit", name, message + share, None, details)
        return
    fix = f"ease limit.{key}, or compare area, clean.k and the design inlets with the data sheet"
    if needs[key] >= clean:
        message += f", above the clean {clean:.4g}: cleaning would always be due"
        yield Finding("fail", "limit", name, message, fix, details)
    else:
        message += f", which leaves the clean {clean:.4g} next to no room to foul"
        yield Finding("warn", "limit", name, message, fix, details)


def _bypass(name: str, exchanger: Exchanger) -> Iterator[Finding]:
    if exchanger.bypass is None:
        return
    side = exchanger.bypass.side
    is_own = exchanger.bypass.outlet == "own" and (
        exchanger.bypass.flow == "own" or not exchanger.has(f"{side}_flow")
    )
    if advice := bypass_advice(exchanger):
        cause, _, fix = advice.partition("; ")
        yield Finding("warn", "bypass", name, cause, fix)
    elif spoilt := exchanger.spoilt_by_bypass:
        message = f"the exchanger's own {spoilt} is inferred from the other side's duty"
        yield Finding("pass", "bypass", name, message)
    elif is_own or exchanger.signals.mixed_out:
        yield Finding(
            "pass", "bypass", name, f"the {side} side's signals give the exchanger's own K"
        )
    else:
        message = "the share that goes round is assumed from the valve's position"
        if "curve" in exchanger.bypass.model_fields_set:
            yield Finding("pass", "bypass", name, f"{message} and its curve")
        else:
            fix = "give bypass its curve, or measure both before and after the mix"
            yield Finding("warn", "bypass", name, f"{message}, and few valves are linear", fix)


def assumption(exchanger: Exchanger, side: str) -> str | None:
    """How that side's flow is come by, if nothing measures it."""
    if exchanger.sides[side].constant_flow:
        return "assumed constant"
    sources = [s for s in exchanger.sources(f"{side}_flow") if s.endswith(("_speed", "_running"))]
    return f"assumed from {' and '.join(sources)}" if sources else None


def _assumed_flows(name: str, exchanger: Exchanger) -> Iterator[Finding]:
    for side, other in ("hot", "cold"), ("cold", "hot"):
        how = assumption(exchanger, side)
        if how is None or f"{side}_flow" not in exchanger.balance_signals:
            continue
        message = f"the {side} flow is {how}"
        if not exchanger.gives_duty(other) or assumption(exchanger, other):
            message += ", and no meter checks it, so a flow that falls will look like fouling"
            fix = "measure it once, as with a clamp-on meter, and again when K falls"
            yield Finding("warn", "assumed", name, message, fix)
        elif exchanger.gives_duty(side):
            yield Finding("pass", "assumed", name, f"{message}; the {other} side's duty checks it")
        else:
            yield Finding("pass", "assumed", name, f"{message}; the duty is the {other} side's")


def _clean_model(name: str, exchanger: Exchanger) -> Iterator[Finding]:
    if model := exchanger.clean.model:
        try:
            clean_surface(model)
        except InputError as error:
            cause, _, fix = str(error).partition("; ")
            yield Finding("fail", "clean_model", name, cause, fix or None)
        else:
            message = f"{model.path.name} gives the clean K from {', '.join(model.input_units)}"
            yield Finding("pass", "clean_model", name, message)
