"""Live advice: results in, and at a slow pace the setting that meets the demand with least power.

At each look:

1. The model is fitted to the latest running. An outlet answers late, so it is paired with the
   inlets and flows as they were: these pass through the exchanger's `thermal_lag` first.
2. The last advice stands while it keeps near the aim, and nothing much cheaper would.
3. Otherwise the settings near those that have been seen are searched.

Invariants: an advised setting meets the demand in steady state, by the model. The setting changes
only at a look. Advice rests on a `good` result that is less than `every` old. There is no clock
here but the results' own, and no I/O.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from pydantic import TypeAdapter

from foulwatch.monitor import Monitor
from foulwatch.planning.advice.fouling import FoulingRate, fouling_rate
from foulwatch.planning.advice.model import Model, Setting, sound_readings
from foulwatch.planning.advice.search import Axis, Rank, least
from foulwatch.planning.advice.settings import Demand, Position, Settings, demands_of
from foulwatch.records import OUTLET_SIGNALS, Result
from foulwatch.site import Exchanger, Site
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.rating import lagged

# In margins. All are tuned on the simulated gas cooler, with seeds under 10,000.
_DEAD_BAND = 0.5  # from the aim towards the bound
_SPARE = 0.2  # and away from it, which costs power
_GAIN = 3.0  # by which a slow outlet that is off its aim moves the aim the other way
_MOST_EASED, _MOST_PUSHED = 0.9, 1.5  # and how far
_WORTH_A_MOVE = 0.03  # share of the power
_IN_USE = 0.02  # share by which a setting may be off the advised one: a meter's default accuracy
_FOULING_STEP = 0.02  # share of 1/K, over which the price of a deposit is taken
_EARLY = 0.99  # of `every`, so that results as far apart as that each bring a look

Status = Literal["advised", "cannot_meet", "withheld"]


@dataclass(frozen=True, slots=True)
class LiveAdvice:
    """All is SI. The outlets, the duty and the power are those of `setting`, once settled."""

    time: float
    exchanger: str
    status: Status
    reasons: list[str] = field(default_factory=list)  # why it is withheld, or what cannot be met
    since: float | None = None  # when this setting was first advised
    setting: dict[str, float] = field(default_factory=dict)
    in_use: bool | None = None
    hot_out: float | None = None
    cold_out: float | None = None
    duty: float | None = None
    power: float | None = None
    saving: float | None = None  # against the present setting
    saving_share: float | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(slots=True)
class _Memory:
    """All that an adviser keeps from one result to the next."""

    time: float | None = None  # of the last result that had a K_f
    good_time: float | None = None
    cycle: int = 0
    lagged: dict[str, float] = field(default_factory=dict)  # readings, as the outlets feel them
    steady: dict[str, float] = field(default_factory=dict)  # their recent mean in `good` results
    given: LiveAdvice | None = None  # the last that named a setting
    latest: LiveAdvice | None = None


class Adviser:
    """`saved` is what an earlier one's `save` gave. One that cannot be read raises ValueError."""

    def __init__(self, exchanger: Exchanger, saved: object = None) -> None:
        assert exchanger.advice
        self._keys, self._balance = exchanger.advice, HeatBalance(exchanger)
        self._lag, self._demands = exchanger.thermal_lag, demands_of(self._keys, self._balance)
        self._memory = _Memory() if saved is None else TypeAdapter(_Memory).validate_python(saved)

    @property
    def latest(self) -> LiveAdvice | None:
        return self._memory.latest

    def save(self) -> dict[str, Any]:
        return asdict(self._memory)

    def feed(self, result: Result, monitor: Monitor, *, now: bool = False) -> LiveAdvice | None:
        """Advice, if it is time for it or it is wanted `now`. `monitor` gave the result."""
        memory, latest = self._memory, self._memory.latest
        self.follow(result)
        is_due = now or latest is None or self._is_old(latest.time, result)
        if result.quality == "good":
            if not is_due:
                return None
            try:
                advice = self._look(result, monitor)
            except (ArithmeticError, ValueError):  # which must not stop the monitoring
                advice = LiveAdvice(result.time, result.exchanger, "withheld", ["no_model"])
        else:
            is_given = latest is not None and latest.status != "withheld"
            is_brief = result.quality != "bad" and not self._is_old(memory.good_time, result)
            if (is_given and is_brief and not now) or not (is_given or is_due):
                return None
            advice = LiveAdvice(result.time, result.exchanger, "withheld", list(result.reasons))
        memory.latest, memory.given = advice, advice if advice.setting else memory.given
        return advice

    def follow(self, result: Result) -> None:
        """Takes in a result's readings, and gives no advice."""
        memory = self._memory
        if result.k_f is None:
            return
        readings = sound_readings(result)
        kept = _kept(memory.time, result.time, self._lag)
        memory.lagged = memory.lagged | _blended(memory.lagged, readings, kept)
        memory.time = result.time
        if result.quality == "good":
            felt = {n: x if n in OUTLET_SIGNALS else memory.lagged[n] for n, x in readings.items()}
            kept = _kept(memory.good_time, result.time, self._keys.every)
            memory.steady = _blended(memory.steady, felt, kept * (result.cycle == memory.cycle))
            memory.good_time, memory.cycle = result.time, result.cycle

    def _is_old(self, time: float | None, result: Result) -> bool:
        """A clock that was set back makes it old too."""
        return time is None or not 0 <= result.time - time < _EARLY * self._keys.every

    def _look(self, result: Result, monitor: Monitor) -> LiveAdvice:
        keys, given = self._keys, self._memory.given
        steady, now = map(self._balance.solve, (self._memory.steady, result.readings))
        withheld = LiveAdvice(result.time, result.exchanger, "withheld")
        if not (isinstance(steady, Solution) and isinstance(now, Solution)):
            return replace(withheld, reasons=["no_model"])
        flows = {"hot": keys.hot_flow, "cold": keys.cold_flow}
        drops = {side: own.design_dp for side, own in flows.items() if own and own.design_dp}
        model = Model(self._balance, result, [steady], monitor.clean_law, drops).as_read(now)
        look = _Look(Settings(keys, model), self._demands, monitor)
        if given is None or list(given.setting) != keys.settings:
            given = None
        held = tuple(given.setting.values()) if given else None
        position = look.choose(held)
        if position is None:
            return replace(withheld, reasons=["far_from_seen"])
        return look.advice(position, given if position == held else None)


class _Look:
    """One choice of a setting. A slack is in margins inside a bound, so the aim is at 1."""

    def __init__(self, settings: Settings, demands: Sequence[Demand], monitor: Monitor) -> None:
        self._settings, self._demands, self._monitor = settings, demands, monitor
        self._result, now = settings.model.result, settings.model.now
        values = {**now.values, "duty": now.duty}
        self._slacks_now = [demand.slack(values[demand.name]) for demand in self._demands]
        # The share of a move that has not yet shown at the next look.
        self._unseen = math.exp(-settings.keys.every / settings.model.exchanger.thermal_lag)
        gain = min(self._unseen / max(1 - self._unseen, 1e-9), _GAIN)
        self._aims = [
            1 + min(max(gain * (1 - slack), -_MOST_EASED), _MOST_PUSHED)
            for slack in self._slacks_now
        ]
        self._fouling: FoulingRate | None = None
        self._fouling_price = 0.0  # W, for each m²·K/W an hour
        self._notes = [f"pressure_drop:{side}_flow" for side in settings.assumed_dp]
        if any(name.endswith("_flow") for name in settings.names):
            self._price_fouling()

    def choose(self, held: Position | None) -> Position | None:
        """None if only a setting far from those seen would do."""
        settings, allowed = self._settings, self._settings.allowed()
        if held and not all(
            axis.low * (1 - _IN_USE) <= value <= axis.high * (1 + _IN_USE)
            for value, axis in zip(held, allowed, strict=True)
        ):
            held = None
        slack, soon = self._prospect(held) if held else (-math.inf, -math.inf)
        is_enough = slack >= 0 and max(slack, soon) >= 1 - _DEAD_BAND
        # A slow outlet that is still near its aim may be left to drift for a while.
        is_near = slack <= 1 + _SPARE + _MOST_PUSHED * (soon <= 1 + _SPARE)
        if is_enough and is_near and len(allowed) == 1 and not self._fouling:
            return held
        axes = settings.familiar(self._monitor.past_running)
        if axes is None:
            return None
        if held and is_enough:
            rival = self._best(axes, [slack if is_near else 1 + _SPARE] * len(self._demands))
            if self._cost(settings.outcome(held)) <= (1 + _WORTH_A_MOVE) * self._cost(
                settings.outcome(rival)
            ):
                return held
        best = settings.rounded(self._best(axes, self._aims))
        reached = self._prospect(best)[0]
        if reached < 0 and axes != allowed:
            farther = self._prospect(self._best(allowed, self._aims))[0]
            if farther > min(reached + _DEAD_BAND, 0):
                return None
        # Where nothing does much better, a move would only chase the noise.
        is_futile = reached < slack + _DEAD_BAND and (slack >= 0 or reached < 0)
        return held if is_futile and not is_enough else best

    def advice(self, position: Position, same: LiveAdvice | None) -> LiveAdvice:
        """`same` is the last advice, if its setting stands."""
        settings, result = self._settings, self._result
        setting, present = settings.outcome(position), settings.present
        power, power_now = settings.power(setting), settings.power(settings.model.present)
        in_use = all(abs(a / b - 1) <= _IN_USE for a, b in zip(position, present, strict=True))
        unmet = [
            demand.miss
            for demand, slack in zip(self._demands, self._slacks(setting), strict=True)
            if slack < (_DEAD_BAND if same and demand.miss in same.reasons else 0.0)
        ]
        return LiveAdvice(
            result.time,
            result.exchanger,
            "cannot_meet" if unmet else "advised",
            unmet,
            same.since if same else result.time,
            dict(zip(settings.names, position, strict=True)),
            in_use,
            setting.hot_out,
            setting.cold_out,
            setting.duty,
            power if settings.knows_power else None,
            (power_now - power) * (not in_use) if settings.knows_power else None,
            (1 - power / power_now) * (not in_use),
            self._notes,
        )

    def _slacks(self, setting: Setting) -> list[float]:
        return [demand.slack(getattr(setting, demand.name)) for demand in self._demands]

    def _prospect(self, position: Position) -> tuple[float, float]:
        """The least slack in steady state, and at the next look."""
        slacks = self._slacks(self._settings.outcome(position))
        soon = (
            slack + self._unseen * (now - slack)
            for slack, now in zip(slacks, self._slacks_now, strict=True)
        )
        return min(slacks), min(soon)

    def _cost(self, setting: Setting) -> float:
        rate = self._fouling.at(setting.hot_load, setting.cold_load) if self._fouling else 0.0
        return self._settings.power(setting) + self._fouling_price * rate

    def _best(
        self, axes: Sequence[Axis], aims: Sequence[float], settings: Settings | None = None
    ) -> Position:
        def rank(position: Position) -> Rank:
            setting = (settings or self._settings).outcome(position)
            short = max(aim - s for aim, s in zip(aims, self._slacks(setting), strict=True))
            return max(short, 0.0) if setting.is_possible else math.inf, self._cost(setting)

        return least(axes, rank).position

    def _price_fouling(self) -> None:
        """What is laid down now must be made up for with more flow, until the next cleaning.

        So its price is the extra power for that deposit, times the hours left: the costate of
        Pontryagin's principle, with the present slope standing for the later ones.
        """
        settings, result = self._settings, self._result
        fouling = fouling_rate(self._monitor.past_running)
        if fouling is None or not any(f"{s}_flow" in settings.names for s in fouling.exponents):
            return
        step = _FOULING_STEP / settings.model.now.k
        now, later = (
            settings.power(own.outcome(self._best(own.allowed(), [1.0] * len(self._aims), own)))
            for own in (settings, Settings(settings.keys, settings.model.fouled_by(step)))
        )
        # With no date in sight, a cycle is likelier than not to last as long again.
        left_h = result.operating_h if result.time_to_clean_h is None else result.time_to_clean_h
        self._fouling, self._fouling_price = fouling, max(later - now, 0.0) / step * left_h
        self._notes += [f"fouls_faster:{side}_flow" for side in fouling.exponents]


def advisers_of(site: Site) -> dict[str, Adviser]:
    return {name: Adviser(own) for name, own in site.exchangers.items() if own.advice}


def _kept(then: float | None, now: float, time_constant: float) -> float:
    """The share of a first-order lag's old value that is left."""
    return 0.0 if then is None or now < then else math.exp((then - now) / time_constant)


def _blended(old: Mapping[str, float], new: Mapping[str, float], kept: float) -> dict[str, float]:
    return {name: lagged(old.get(name, value), value, kept) for name, value in new.items()}
