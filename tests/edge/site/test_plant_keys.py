"""The keys of ordinary plants: their other spellings, and the combinations that cannot be."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.errors import InputError
from tests.support.exchangers import SIX, exchanger_with, six_less

NO_COLD_FLOW = six_less("cold_flow")
WATER = "fluid: water, design_flow: 10 kg/s"
BY_BYPASS = "bypass: hot, control: {holds: hot_out, valve: bypass}"
HEATER = "hot_in cold_flow cold_in cold_out"


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        (f"cold: {{{WATER}, constant_flow: true}}", f"cold: {{{WATER}, flow: constant}}"),
        (f"cold: {{{WATER}, constant_flow: 9 kg/s}}", "signals: {cold_flow: {constant: 9 kg/s}}"),
        ("signals: {cold_total: {unit: m3, column: cold_flow}}",
         "signals: {cold_flow: {unit: m3}}"),
        ("signals: {cold_duty: {unit: kW, column: Q}}", "signals: {duty: {unit: kW, column: Q}}"),
        ("signals: {cold_pump_speed: {column: P}}",
         "signals: {pump_speed: {unit: '%', column: P}}"),
        ("bypass: {side: hot, outlet: mixed, flow: total}", f"hot: {{{WATER}, bypass: true}}"),
        ("arrangement: shell_and_tube, shells: 2", "shells: 2"),
        ("control: {holds: hot_out, valve: cold}", "control: {outlet: Hot out, by: cold}"),
        ("usual_cycle: 365.25 d", "usual_cycle: 12 months"),
        (
            BY_BYPASS + ", signals: {bypass_position: {column: V}}",
            BY_BYPASS + ", signals: {valve_position: {column: V}}",
        ),
    ],
)  # fmt: skip
def test_other_spellings_mean_the_same(usual, other):
    assert dict(exchanger_with(other, NO_COLD_FLOW)) == dict(exchanger_with(usual, NO_COLD_FLOW))


def hot_fluid(text, flow="10 kg/s"):
    return f"hot: {{design_flow: {flow}, fluid: {text}}}"


IMPOSSIBLE = [
    ("shells: 2, arrangement: crossflow", SIX, "set arrangement: shell_and_tube"),
    ("shells: 2, f_factor: 0.9", SIX, "either shells or f_factor"),
    ("cold: {fluid: steam}", SIX, "can only be boiling"),
    ("signals: {hot_pressure: {unit: barg}}", SIX, "set hot.fluid: steam"),
    ("hot: {fluid: steam}, signals: {hot_pressure: {unit: bar}}", SIX, "gauge or absolute"),
    ("hot: {fluid: steam}, signals: {hot_pressure: {unit: barg}}", HEATER, "remove this"),
    ("hot: {fluid: steam}", six_less("hot_in"), "add hot_pressure"),
    ("hot: {fluid: steam}, signals: {hot_flow: {unit: m3/h}}", HEATER, "by mass"),
    ("hot: {fluid: steam}, trust: hot", HEATER, "unless it is metered"),
    ("hot: {fluid: condensing}", "hot_in cold_in cold_out", "cold.constant_flow: true"),
    ("signals: {fan_speed: {}}", NO_COLD_FLOW, "use cold_pump_speed"),
    ("cold: {fluid: air, design_flow: 9 kg/s}, signals: {fan_speed: {}}", NO_COLD_FLOW,
     "add design_in"),
    ("cold: {fluid: air, design_flow: 9 m3/s}, signals: {fans_running: {}}", NO_COLD_FLOW,
     "add fans"),
    ("signals: {cold_pump_speed: {unit: Hz}}", NO_COLD_FLOW, "add design_speed"),
    ("signals: {cold_pump_speed: {}}", SIX, "keep the best one"),
    (f"cold: {{{WATER}, constant_flow: true}}", SIX, "keep the best one"),
    ("signals: {pump_speed: {}}", six_less("hot_flow", "cold_flow"), "say which side"),
    ("signals: {cold_duty: {unit: kW}}", six_less("cold_flow", "cold_out"), "add cold_out"),
    (f"hot: {{{WATER}, design_in: 40 degC, design_out: 60 degC}}", SIX, "swap the two"),
    (f"hot: {{{WATER}, design_out: 60 degC}}", SIX, "add design_in"),
    ("signals: {bypass_position: {}}", SIX, "needs a bypass"),
    ("hot: {fluid: steam}, bypass: {side: cold, outlet: own}", HEATER,
     "add bypass_position or mixed_out"),
    ("bypass: {side: cold, flow: own}", six_less("hot_flow"), "add bypass_position or hot_flow"),
    ("signals: {valve_position: {}}", SIX, "add control"),
    ("control: {holds: hot_out, valve: bypass}", SIX, "add the bypass"),
    ("hot: {fluid: steam}, control: {holds: hot_out, valve: hot}", HEATER, "name the other outlet"),
    (f"cold: {{{WATER}, flow: constant}}, control: {{holds: hot_out, valve: cold}}", NO_COLD_FLOW,
     "not constant"),
    ("limit: {cold_dp: 1 bar}", SIX, "needs the signal cold_dp"),
    ("limit: {duty: 1 MW}", SIX, "add hot.design_in"),
    ("signals: {hot_in: {unit: K, table: coil}}", SIX, "use holding or input"),
    ("signals: {in_service: {address: 4, values: [RUN]}}", SIX, "holds a number"),
    ("signals: {in_service: {bit: 16}}", SIX, "bits 0 to 15"),
    ("signals: {in_service: {table: coil, values: [3]}}", SIX, "a bit is 0 or 1"),
    (hot_fluid("{api_gravity: 29, viscosity: 68 cSt}"), SIX, "two temperatures"),
    (hot_fluid("{api_gravity: 29, viscosity: {40 degC: 8 cSt, 99 degC: 9 cSt}}"), SIX, "lower at"),
    (hot_fluid("{api_gravity: 29, density: 880 kg/m3}"), SIX, "give one of"),
    (hot_fluid("{cp: 2 kJ/kgK, viscosity: 3 cSt}"), SIX, "needs the density"),
    (hot_fluid("{cp: 2 kJ/kgK, density: 40 kg/m3}", "9 Nm3/h"), SIX, "standard_density"),
    (hot_fluid("{cp: {20: 2 kJ/kgK}}"), SIX, "the unit is missing"),
    (hot_fluid("oil"), SIX, "api_gravity: 29"),
]  # fmt: skip


@pytest.mark.parametrize(("keys", "signals", "fix"), IMPOSSIBLE)
def test_an_impossible_combination_is_refused_with_the_fix(keys, signals, fix):
    with pytest.raises(InputError, match=fix):
        exchanger_with(keys, signals)


@pytest.mark.parametrize(
    "template",
    [
        "bypass: @", "bypass: {side: hot, curve: @}", "control: @", "shells: @", "hot: @",
        f"hot: {{{WATER}, bypass: @}}", f"hot: {{{WATER}, flow: @}}", "signals: {duty: @}",
        "signals: {cold_flow: @}", "signals: {cold_flow: {constant: @}}",
        "signals: {in_service: @}",
        "signals: {in_service: {values: @}}", "signals: {pump_speed: {design_speed: @}}",
        *map(hot_fluid, ["@", "{table: @}", "{cp: @}", "{api: @}", "{api: 9, viscosity: @}",
                         "{density: @, viscosity: @}", "{seawater: @}"]),
    ],
)  # fmt: skip
@settings(max_examples=25, derandomize=True)
@given(
    st.recursive(
        st.sampled_from(["~", "x", "0", "true", "5 %", "2 kJ/kgK", "20 degC"]),
        lambda inner: (
            inner.map("[{}]".format) | inner.map("{{20 degC: {}}}".format) | st.just("{}")
        ),
        max_leaves=3,
    )
)
def test_a_value_of_any_shape_is_read_or_refused_by_its_key(template, value):
    try:
        assert exchanger_with(template.replace("@", value), NO_COLD_FLOW).area == 20
    except InputError as error:
        assert "exchangers.hx" in str(error)


def test_a_gauge_at_altitude():
    keys = "hot: {fluid: steam}, signals: {hot_pressure: {unit: bar(g), atmosphere: 84 kPa}}"
    signal = exchanger_with(keys, six_less("hot_in")).signals.hot_pressure
    assert signal.unit.to_si(2) == 284e3


def test_a_plain_fluid_keeps_the_text_of_which_saved_states_hold_a_checksum():
    found = exchanger_with(hot_fluid("{cp: 2 kJ/kgK}")).hot.fluid
    assert repr(found) == "FluidSpec(name='custom', fraction=0.0, cp=2000.0, density=None)"
