"""The five measurements of a plate juice heater, as in examples/sugar-mill.

The plant study is by Demirskyy, Kapustenko et al., Chemical Engineering Transactions 52 (2016).
"""

from foulwatch.site.exchanger import Exchanger
from foulwatch_export.reference.table import Measured

_EXCHANGER = {
    "area": "92 m2",
    "trust": "cold",
    "hot": {"fluid": "water", "design_flow": "65 m3/h"},
    "cold": {"fluid": {"sucrose": "14 %"}, "design_flow": "265 m3/h"},
    "clean": {"k": "2480 W/m2K", "hot_share": 0.6, "flow_exponent": 0.7},
    "limit": {"r_f": "1.9e-4 m2K/W"},
}
_HOURS = (96.0, 144.0, 216.0, 264.0, 312.0)
_SIGNALS = {
    "hot_flow": ("m3/h", (65, 63, 61, 66, 64)),
    "hot_in": ("degC", (123.5, 123.5, 123.5, 123.5, 123.5)),
    "hot_out": ("degC", (105, 102.8, 104.8, 106.1, 104.8)),
    "cold_flow": ("m3/h", (265, 260, 270, 277, 265)),
    "cold_in": ("degC", (103, 101, 100.5, 102, 101.7)),
    "cold_out": ("degC", (108, 105, 106, 107, 106)),
    "cold_dp": ("bar", (0.5, 0.5, 0.6, 0.6, 0.6)),
}


def sugar_mill() -> Measured:
    units = {name: {"unit": unit} for name, (unit, _) in _SIGNALS.items()}
    exchanger = Exchanger.model_validate({**_EXCHANGER, "signals": units})
    signals = {
        name: [signal.unit.to_si(value) for value in _SIGNALS[name][1]]
        for name, signal in exchanger.signals.configured().items()
    }
    return Measured("the sugar mill's juice heater", exchanger, _HOURS, signals, _HOURS[-1])
