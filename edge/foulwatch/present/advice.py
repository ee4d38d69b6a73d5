"""The advice as data, and as text."""

from collections.abc import Iterator
from typing import Any

from rich.table import Table

from foulwatch.planning.advice.flows import meters
from foulwatch.planning.advice.model import Model, Setting
from foulwatch.planning.advice.search import Advice
from foulwatch.present import Display, words
from foulwatch.records import iso_time
from foulwatch.site.units import Unit, parse_unit

_FAR = (0.6, 1.5)  # of the present flow
_NOTHING_TO_GAIN = 0.01


def _thermometer(model: Model, side: str) -> Unit:
    signals = model.exchanger.signals
    signal = getattr(signals, f"{side}_out") or getattr(signals, f"{side}_in")
    return signal.unit if signal else parse_unit("degC", "temperature")


def _units(model: Model) -> dict[str, str]:
    return {
        **{f"{side}_flow": meter.unit.name for side, meter in meters(model).items()},
        **{f"{side}_out": _thermometer(model, side).name for side in ("hot", "cold")},
        "duty": "W",
        "pumping": "W",
    }


def _values(model: Model, setting: Setting) -> dict[str, float]:
    loads = {"hot": setting.hot_load, "cold": setting.cold_load}
    return {
        **{f"{side}_flow": meter.reading(loads[side]) for side, meter in meters(model).items()},
        "hot_out": _thermometer(model, "hot").from_si(setting.hot_out),
        "cold_out": _thermometer(model, "cold").from_si(setting.cold_out),
        "duty": setting.duty,
        "pumping": setting.pumping,
        "kirpichev": setting.kirpichev,
        "k_ratio": setting.k_ratio,
    }


def data(advice: Advice, name: str) -> dict[str, Any]:
    model = advice.model
    return {
        "exchanger": name,
        "time": iso_time(model.result.time),
        "r_f": model.r_f,
        "required_duty": advice.required,
        "units": _units(model),
        "present": _values(model, model.present),
        "best": _values(model, advice.best) if advice.best else None,
        "most_duty": _values(model, advice.strongest),
        "cautions": list(cautions(advice, Display())),
    }


def _flows(model: Model, setting: Setting, display: Display) -> dict[str, str]:
    return {
        side: display.reading(
            meter.unit, meter.unit.to_si(meter.reading(getattr(setting, f"{side}_load")))
        )
        for side, meter in meters(model).items()
    }


def headline(advice: Advice, name: str, display: Display) -> str:
    model, best, duty = advice.model, advice.best, display.quantity("power", advice.required)
    opening = f"{name}, as on {display.moment(model.result.time)}:"
    if best is None:
        most = display.quantity("power", advice.strongest.duty)
        return f"{opening} no flows in range give {duty}, but at most {most}. Widen them, or clean."
    change = best.pumping / model.present.pumping - 1
    if abs(change) < _NOTHING_TO_GAIN and model.present.duty >= advice.required:
        return f"{opening} the present flows are as good as any for {duty}."
    setting = " and ".join(f"{side} {flow}" for side, flow in _flows(model, best, display).items())
    effort = f"{display.percent(abs(change))} {'more' if change > 0 else 'less'} pumping power"
    return f"{opening} {duty} is best met with {setting}, at {effort} than now."


def _cells(model: Model, setting: Setting, display: Display) -> dict[str, str]:
    return {
        **{f"{side} flow": flow for side, flow in _flows(model, setting, display).items()},
        "hot outlet": display.reading(_thermometer(model, "hot"), setting.hot_out),
        "cold outlet": display.reading(_thermometer(model, "cold"), setting.cold_out),
        "duty": display.quantity("power", setting.duty, model.present.duty),
        "pumping power": display.quantity("shaft power", setting.pumping, model.present.pumping),
        "duty ÷ pumping": display.figure(setting.kirpichev),
        f"{display.k}, of clean": display.percent(setting.k_ratio),
    }


def table(advice: Advice, display: Display) -> Table:
    model = advice.model
    settings = {"present": model.present, "best": advice.best, "most duty": advice.strongest}
    columns = {title: _cells(model, one, display) for title, one in settings.items() if one}
    shown = Table("", box=None, pad_edge=False)
    for title in columns:
        shown.add_column(title, justify="right", no_wrap=True)
    for label in columns["present"]:
        shown.add_row(label, *(cells[label] for cells in columns.values()))
    return shown


def cautions(advice: Advice, display: Display) -> Iterator[str]:
    model, best = advice.model, advice.best
    if faults := [words.diagnosis(c) for c in model.result.diagnosis if c != "fouling"]:
        yield f"The diagnosis is {' or '.join(faults)}: see to that first; the model may be off."
    elif model.result.reasons:
        yield f"The readings behind the model are uncertain: {words.reasons(model.result.reasons)}."
    for side in model.assumed_dp:
        assumed = display.quantity("pressure", model.design_dp[side])
        yield (
            f"The {side} side has no measured pressure drop, so {assumed} at the design flow is "
            f"assumed; state the true one with --{side}-dp."
        )
    if best is None:
        return
    shares = best.hot_load / model.now.hot_load, best.cold_load / model.now.cold_load
    if not all(_FAR[0] <= share <= _FAR[1] for share in shares):
        yield "That is far from the present flows, and rests on the flow law alone; go in steps."
    if min(shares) < 0.9:
        yield "A slower flow usually fouls faster, which this advice leaves out."
