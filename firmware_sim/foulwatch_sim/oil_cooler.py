"""The tutorial's plant: a lube-oil cooler in US units, whose transmitters are 4-20 mA loops."""

from typing import Any

from foulwatch.site.units import parse_quantity
from foulwatch_sim.fluids import Fluid
from foulwatch_sim.fouling import Fouling
from foulwatch_sim.registers import Register
from foulwatch_sim.spec import DAY, HOUR, Cleaning, Load, Plant, Stream, is_temperature

AGE_AFTER_HISTORY = 2.6  # in first cycles, so that its log holds two cleanings
_CP, _DENSITY = "0.48 Btu/lbF", "53 lb/ft3"


def data_sheet() -> dict[str, Any]:
    """As the site file has it. The outlets are those with the fouling allowance used up."""
    oil = {"fluid": {"cp": _CP, "density": _DENSITY}, "design_flow": "200 gpm"}
    water = {"fluid": "water", "design_flow": "250 gpm"}
    return {
        "area": "650 ft2",
        "arrangement": "shell_and_tube",
        "hot": oil | {"design_in": "160 degF", "design_out": "119 degF"},
        "cold": water | {"design_in": "85 degF", "design_out": "98.4 degF"},
        "clean": {"k": "75 Btu/hft2F"},
        "limit": {"r_f": "0.004 hft2F/Btu"},
    }


def oil_cooler() -> Plant:
    """Scale from the cooling water takes it to its limit in about three months."""
    sheet = data_sheet()
    cp, density = parse_quantity(_CP, "specific heat").si, parse_quantity(_DENSITY, "density").si
    return Plant(
        name="E-204",
        hot=_stream(Fluid("custom", custom_cp=cp, custom_density=density), sheet["hot"]),
        cold=_stream(Fluid("water"), sheet["cold"]),
        area=parse_quantity(sheet["area"], "area").si,
        arrangement=sheet["arrangement"],
        k_clean=parse_quantity(sheet["clean"]["k"], "coefficient").si,
        limit=parse_quantity(sheet["limit"]["r_f"], "resistance").si,
        hot_share=0.85,
        flow_exponent=0.6,
        fouling=Fouling("falling_rate", bend=0.2, wander=0.1, scatter=0.08),
        load=Load(daily=0.02, drift=0.03, step=0.04, dips_per_cycle=0, inlet_swing=2.0),
        cleaning=Cleaning(at=(1.04, 1.08), stop_length=0.01),
        cycle_h=90 * DAY / HOUR,
        sample=2 * HOUR,
    )


def _stream(fluid: Fluid, side: dict[str, Any]) -> Stream:
    inlet = parse_quantity(side["design_in"], "temperature").si
    volume_flow = parse_quantity(side["design_flow"], "volume flow").si
    return Stream(fluid, inlet, volume_flow * float(fluid.density(inlet)))


def input_card(plant: Plant) -> list[Register]:
    """One channel for each signal, which holds the loop's current in µA."""
    registers = []
    for address, signal in enumerate(plant.signals):
        unit, span = ("degF", (32, 212)) if is_temperature(signal) else ("gpm", (0, 400))
        registers.append(Register(plant.name, signal, unit, address, "input", "int16", loop=span))
    return registers
