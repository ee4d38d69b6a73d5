"""The exchanger at steady state, by effectiveness and NTU, for arrays of operating points."""

from dataclasses import dataclass

import numpy as np

from foulwatch_sim.fluids import Array
from foulwatch_sim.spec import Plant, Stream

_FRICTION_EXPONENT = 1.8
_LAMINAR_FILM = 0.5  # laminar over turbulent film coefficient, at the transition


@dataclass(frozen=True)
class Inlet:
    """One side's operating points."""

    load: Array  # mass flow over the design flow
    temperature: Array
    open_share: Array | float = 1.0  # of its channels


@dataclass(frozen=True)
class SteadyState:
    hot_out: Array
    cold_out: Array
    duty: Array
    k_f: Array  # over the whole area, blocked or not


def effectiveness(arrangement: str, ntu: Array, ratio: Array) -> Array:
    """`ratio` is the smaller heat capacity rate over the larger: 0 for a change of phase."""
    ratio = np.clip(ratio, 1e-9, 1 - 1e-9)
    if arrangement == "parallel":
        return -np.expm1(-ntu * (1 + ratio)) / (1 + ratio)
    if arrangement == "shell_and_tube":  # one shell pass, an even number of tube passes
        root = np.hypot(1, ratio)
        return 2 / (1 + ratio + root / np.tanh(ntu * root / 2))
    if arrangement == "crossflow":
        return _unmixed_crossflow(ntu, ratio)
    gained = -np.expm1(-ntu * (1 - ratio))
    return gained / (1 - ratio + ratio * gained)


def _unmixed_crossflow(ntu: Array, ratio: Array) -> Array:
    """The exact series: a sum of products of two Poisson tails."""
    means = np.stack([ntu, ntu * ratio])
    term, tail, total = np.exp(-means), -np.expm1(-means), np.zeros_like(ntu)
    for n in range(1, 15 + 2 * int(ntu.max(initial=0))):
        total += tail[0] * tail[1]
        term = term * means / n
        tail = tail - term
    return total / (ntu * ratio)


def _film(plant: Plant, stream: Stream, inlet: Inlet) -> Array:
    """The film coefficient over its design value."""
    if stream.fluid.changes_phase:
        return np.ones_like(inlet.load)

    def by_velocity(velocity: Array) -> Array:
        turbulent = velocity**plant.flow_exponent
        if (critical := stream.turbulent_above) is None:
            return turbulent
        laminar = _LAMINAR_FILM * critical**plant.flow_exponent * np.cbrt(velocity / critical)
        return np.asarray(turbulent + (laminar - turbulent) / (1 + (velocity / critical) ** 10))

    warming = np.exp(plant.warming_gain * (inlet.temperature - stream.inlet))
    return by_velocity(inlet.load / inlet.open_share) / by_velocity(np.ones(1)) * warming


def film_resistances(plant: Plant, hot: Inlet, cold: Inlet) -> tuple[Array, Array]:
    return (
        plant.hot_share / plant.k_clean / _film(plant, plant.hot, hot),
        (1 - plant.hot_share) / plant.k_clean / _film(plant, plant.cold, cold),
    )


def clean_coefficient(plant: Plant, hot: Inlet, cold: Inlet) -> Array:
    hot_film, cold_film = film_resistances(plant, hot, cold)
    return 1 / (hot_film + cold_film)


def usual_inlets(plant: Plant) -> tuple[Inlet, Inlet]:
    hot, cold = (
        Inlet(np.array([s.usual_load]), np.array([s.inlet])) for s in plant.streams.values()
    )
    return hot, cold


def resistance_limit(plant: Plant) -> float:
    """The limit as R_f. One given as a ratio of K is taken at the usual load."""
    if plant.limit_kind == "r_f":
        return plant.limit
    return (1 / plant.limit - 1) / float(clean_coefficient(plant, *usual_inlets(plant))[0])


def capacity_rate(stream: Stream, inlet: Inlet, outlet: Array) -> Array:
    """W/K."""
    if stream.fluid.changes_phase:
        return np.full_like(outlet, 1e30)
    return stream.design_flow * inlet.load * stream.fluid.cp((inlet.temperature + outlet) / 2)


def steady_state(plant: Plant, hot: Inlet, cold: Inlet, r_f: Array | float) -> SteadyState:
    k_f = hot.open_share * cold.open_share / (1 / clean_coefficient(plant, hot, cold) + r_f)
    hot_out, cold_out = hot.temperature, cold.temperature
    for _ in range(3):  # cp depends on the outlets
        hot_rate = capacity_rate(plant.hot, hot, hot_out)
        cold_rate = capacity_rate(plant.cold, cold, cold_out)
        least, most = np.minimum(hot_rate, cold_rate), np.maximum(hot_rate, cold_rate)
        share = effectiveness(plant.arrangement, k_f * plant.area / least, least / most)
        duty = share * least * (hot.temperature - cold.temperature)
        hot_out, cold_out = hot.temperature - duty / hot_rate, cold.temperature + duty / cold_rate
    return SteadyState(hot_out, cold_out, duty, k_f)


def wall_temperature(plant: Plant, hot: Inlet, cold: Inlet) -> Array:
    """The mean over the clean wall."""
    state = steady_state(plant, hot, cold, 0.0)
    hot_film, cold_film = film_resistances(plant, hot, cold)
    hot_mean = (hot.temperature + state.hot_out) / 2
    cold_mean = (cold.temperature + state.cold_out) / 2
    return (hot_mean * cold_film + cold_mean * hot_film) / (hot_film + cold_film)


def friction(inlet: Inlet) -> Array:
    """Wall shear, and so the clean pressure drop, over its design value."""
    return (inlet.load / inlet.open_share) ** _FRICTION_EXPONENT


def pressure_drop(stream: Stream, inlet: Inlet, deposit: Array) -> Array:
    """`deposit` is in limits. Roughness that helps heat transfer lowers no pressure drop."""
    return (stream.dp or 0.0) * friction(inlet) * (1 + stream.dp_growth * np.maximum(deposit, 0))
