"""The advice as data, and as text."""

from collections.abc import Iterator
from typing import Any

from rich.table import Table

from foulwatch.advice.flows import meters
from foulwatch.advice.model import Model, Setting
from foulwatch.advice.search import Advice
from foulwatch.records import iso_time
from foulwatch.report.words import figure, moment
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
        "cautions": list(cautions(advice)),
    }


def headline(advice: Advice, name: str) -> str:
    model, best, duty = advice.model, advice.best, f"{figure(advice.required / 1e3)} kW"
    opening = f"{name}, as on {moment(model.result.time)}:"
    if best is None:
        most = figure(advice.strongest.duty / 1e3)
        return (
            f"{opening} no flows in range give {duty}, but at most {most} kW. Widen them, or clean."
        )
    change = best.pumping / model.present.pumping - 1
    if abs(change) < _NOTHING_TO_GAIN and model.present.duty >= advice.required:
        return f"{opening} the present flows are as good as any for {duty}."
    flows, units = _values(model, best), _units(model)
    setting = " and ".join(
        f"{side} {figure(flows[f'{side}_flow'])} {units[f'{side}_flow']}" for side in meters(model)
    )
    effort = f"{abs(100 * change):.0f} % {'more' if change > 0 else 'less'} pumping power than now"
    return f"{opening} {duty} is best met with {setting}, at {effort}."


def table(advice: Advice) -> Table:
    model = advice.model
    settings = {"present": model.present, "best": advice.best, "most duty": advice.strongest}
    columns = {title: _values(model, setting) for title, setting in settings.items() if setting}
    labels = {name: f"{name.replace('_', ' ')}, {unit}" for name, unit in _units(model).items()}
    labels |= {"duty": "duty, kW", "pumping": "pumping, kW"}
    labels |= {"kirpichev": "Kirpichev's ratio", "k_ratio": "K_R"}
    shown = Table("", box=None, pad_edge=False)
    for title in columns:
        shown.add_column(title, justify="right", no_wrap=True)
    for name, label in labels.items():
        cells = (values[name] / (1e3 if "kW" in label else 1) for values in columns.values())
        shown.add_row(label, *(f"{x:.1f}" if name.endswith("_out") else figure(x) for x in cells))
    return shown


def cautions(advice: Advice) -> Iterator[str]:
    model, best = advice.model, advice.best
    if faults := [cause for cause in model.result.diagnosis if cause != "fouling"]:
        yield f"The diagnosis is {' or '.join(faults)}: see to that first; the model may be off."
    elif model.result.reasons:
        yield f"The readings behind the model are uncertain: {', '.join(model.result.reasons)}."
    for side in model.assumed_dp:
        yield (
            f"The {side} side has no measured pressure drop, so {model.design_dp[side] / 1e3:g} "
            f"kPa at the design flow is assumed; state the true one with --{side}-dp."
        )
    if best is None:
        return
    shares = best.hot_load / model.now.hot_load, best.cold_load / model.now.cold_load
    if not all(_FAR[0] <= share <= _FAR[1] for share in shares):
        yield "That is far from the present flows, and rests on the flow law alone; go in steps."
    if min(shares) < 0.9:
        yield "A slower flow usually fouls faster, which this advice leaves out."
