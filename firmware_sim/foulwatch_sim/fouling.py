"""Fouling laws, without dimensions: the deposit in limits, against age in nominal cycles.

At the usual load a law reaches 1 at about age 1; `levelling` never does. `deposit_under_load`
then lets wall temperature and shear act on that curve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from foulwatch_sim.fluids import Array

LAWS = (
    "linear",
    "falling_rate",
    "asymptotic",
    "accelerating",
    "sawtooth",
    "sigmoid",  # a long induction, growth, then flattening
    "stepped",  # bursts of growth between plateaus
    "levelling",  # an asymptote below the limit
)
# No network is trained on these, so they show how a forecast fares on a shape that is new to it.
UNSEEN_LAWS = (
    "logarithmic",
    "two_stage",  # one steady rate, then another
    "rebounding",  # fast, then slow, then fast again as the channels narrow
)
HORIZON = 4.0
AGES = np.linspace(0, HORIZON, 1601)


@dataclass(frozen=True)
class Fouling:
    law: str = "linear"
    bend: float = 0.5  # 0 to 1: how marked the law's own shape is
    induction: float = 0.0  # age at which growth starts
    jump: float = 0.0  # deposit laid down in the first hours
    dip: float = 0.0  # how far early roughness takes R_f below zero
    sheddings: float = 0.0  # flakes lost per cycle
    wander: float = 0.0  # slow scatter of the growth rate, as a share of it
    pace: float = 1.0  # above 1, the limit comes early
    scatter: float = 0.1  # of the pace, between cycles; the shape scatters with it

    def __post_init__(self) -> None:
        if self.law not in LAWS + UNSEEN_LAWS:
            raise ValueError(f"{self.law!r} is no fouling law; use one of {', '.join(LAWS)}")

    @property
    def removal(self) -> float:
        """Share of the deposit that the usual shear removes per cycle, as in Kern and Seaton."""
        return {"asymptotic": 0.8 + 2.2 * self.bend, "levelling": 3 + 4 * self.bend}.get(
            self.law, 0.3
        )


def random_fouling(rng: Generator, laws: Sequence[str] = LAWS) -> Fouling:
    def sometimes(chance: float, low: float, high: float) -> float:
        return rng.uniform(low, high) * (rng.random() < chance)

    return Fouling(
        law=laws[int(rng.random() * len(laws))],
        bend=rng.random(),
        induction=sometimes(0.35, 0.03, 0.4),
        jump=sometimes(0.25, 0.03, 0.3),
        dip=sometimes(0.2, 0.02, 0.15),
        sheddings=sometimes(0.2, 0.5, 4),
        wander=sometimes(0.7, 0.05, 0.5),
        scatter=rng.uniform(0.04, 0.25),
    )


def next_cycle(fouling: Fouling, rng: Generator) -> Fouling:
    """The same exchanger after a cleaning: alike, but not equal."""
    pace, induction, jump, dip, bend = np.exp(fouling.scatter * rng.normal(size=5).clip(-2, 2))
    return replace(
        fouling,
        pace=fouling.pace * pace,
        induction=min(fouling.induction * induction, 0.6),
        jump=fouling.jump * jump,
        dip=fouling.dip * dip,
        bend=min(fouling.bend * bend, 1.0),
    )


def deposit(fouling: Fouling, rng: Generator) -> Array:
    """The deposit at each of AGES, at the usual load."""
    age = AGES * fouling.pace
    grown = np.maximum(age - fouling.induction, 0) / (1 - fouling.induction)
    rate = np.exp(fouling.wander * _smooth_noise(rng) - fouling.wander**2 / 2)
    growth = _growth(fouling, np.cumsum(np.diff(grown, prepend=0) * rate), rng)
    jump = fouling.jump * -np.expm1(-age / rng.uniform(0.005, 0.04))
    deepest = max(0.6 * fouling.induction, 0.05)
    dip = fouling.dip * age / deepest * np.exp(1 - age / deepest)
    return _shed(jump + (1 - fouling.jump) * growth, fouling, rng) - dip


def deposit_under_load(usual: Array, removal: float, heat: Array, shear: Array) -> Array:
    """Integrates dR/dt = deposition · heat − removal · shear · R over AGES.

    `heat` and `shear` are 1 at the usual load, and the deposition is that which then gives `usual`.
    """
    step = float(AGES[1])
    removed = removal * step * np.maximum(usual, 0)
    laid = np.maximum(np.diff(usual, prepend=0) + removed, 0)
    gain = laid * (heat - 1) - removed * (shear - 1)
    kept = np.exp(-np.cumsum(removal * step * np.minimum(shear, 10)))
    return np.asarray(usual + kept * np.cumsum(gain / kept))


def age_at(curve: Array, level: float) -> float | None:
    """The age at which a curve over AGES first reaches `level`."""
    reached = np.flatnonzero(curve >= level)
    if not reached.size:
        return None
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(level, curve[around], AGES[around]))


def _smooth_noise(rng: Generator) -> Array:
    knots = int(HORIZON * rng.uniform(3, 15))
    return np.interp(AGES, np.linspace(0, HORIZON, knots), rng.normal(size=knots))


def _growth(fouling: Fouling, age: Array, rng: Generator) -> Array:
    bend = fouling.bend
    match fouling.law:
        case "falling_rate":
            power, onset = 0.75 - 0.45 * bend, 0.02
            return ((age / onset + 1) ** power - 1) / float((1 / onset + 1) ** power - 1)
        case "asymptotic":
            return np.expm1(-fouling.removal * age) / math.expm1(-fouling.removal)
        case "levelling":
            return (0.8 - 0.4 * bend) * -np.expm1(-fouling.removal * age)
        case "accelerating":
            steepness = 0.7 + 2.8 * bend
            return np.expm1(steepness * np.minimum(age, 2)) / math.expm1(steepness)
        case "sigmoid":
            power = 2 + 2.5 * bend
            rise = age**power / (age**power + 0.62**power)
            return np.asarray(0.92 * rise * (1 + 0.62**power) + 0.08 * age)
        case "stepped":
            return _stepped(age, bend, rng)
        case "sawtooth":
            return 1.3 * age
        case "logarithmic":
            return np.log1p((2 + 20 * bend) * age) / math.log(3 + 20 * bend)
        case "two_stage":
            return np.interp(
                age, (0, 0.45, 1, 12), (0, knee := 0.15 + 0.6 * bend, 1, 21 - 20 * knee)
            )
        case "rebounding":
            return np.asarray(age + (0.3 + 0.5 * bend) * np.sin(2 * np.pi * age) / (2 * np.pi))
    return age


def _stepped(age: Array, bend: float, rng: Generator) -> Array:
    edges = np.concatenate([[0], np.cumsum(rng.uniform(0.4, 1.6, 80) / (6 - 4 * bend))])
    index = np.interp(age, edges, np.arange(edges.size))
    burst = np.clip((index % 1 - rng.uniform(0, 0.6)) / 0.35, 0, 1)
    stairs = np.interp(np.floor(index) + burst**2 * (3 - 2 * burst), np.arange(edges.size), edges)
    return np.asarray(0.85 * stairs + 0.15 * age)


def _shed(curve: Array, fouling: Fouling, rng: Generator) -> Array:
    """Each flake takes 4 to 25 % of the deposit: well short of a cleaning."""
    ages = rng.uniform(0, HORIZON, rng.poisson(fouling.sheddings * HORIZON))
    regrowth = rng.uniform(1, 5)
    if fouling.law == "sawtooth":
        regrowth = 0.0
        ages = np.cumsum(rng.uniform(0.6, 1.4, 60)) / (8 - 4 * fouling.bend) / fouling.pace
    ages = np.sort(ages[ages < HORIZON])
    for index in np.searchsorted(AGES, ages[np.diff(ages, prepend=0) > 0.06]):
        flake = rng.uniform(0.04, 0.25) * min(curve[index], 0.8)
        curve[index:] -= flake * np.exp(-regrowth * AGES[: AGES.size - index])
    return curve
