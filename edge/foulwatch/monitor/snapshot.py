"""Everything that a monitor remembers, and its saved form.

The forms below are the format, not the working classes: a field that is renamed there fails to
load, and so does a saved field that is unknown here. To change a form, raise FORMAT_VERSION and
add a migration from the version before.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

from pydantic_core import CoreSchema, SchemaValidator, ValidationError, to_json
from pydantic_core import core_schema as schema

from foulwatch.monitor import tuning
from foulwatch.monitor.alarms import Alarms
from foulwatch.monitor.baseline import Baseline, Parameters
from foulwatch.monitor.costs import Losses
from foulwatch.monitor.diagnosis.charts import Chart, Patterns
from foulwatch.monitor.diagnosis.diagnostician import Diagnostician, Impossible
from foulwatch.monitor.diagnosis.faults import Size, Verdict
from foulwatch.monitor.estimator import Estimate
from foulwatch.monitor.forecast import Forecast, Forecaster
from foulwatch.monitor.history import Bin, Cleaning, Cycle, Held, History, Prior, Solver
from foulwatch.monitor.intake import Clock, Habit, IntakeState, Interval, Series
from foulwatch.monitor.quality import QualityState, Track
from foulwatch.monitor.scorecard import Note, Score, Scorecard
from foulwatch.monitor.smoother import Trend
from foulwatch.records import Result

FORMAT_VERSION = 2
_SIGNALS = (
    "hot_flow", "hot_in", "hot_out", "cold_flow", "cold_in", "cold_out", "hot_dp", "cold_dp",
    "hot_pressure", "fan_speed", "fans_running", "hot_pump_speed", "cold_pump_speed", "hot_duty",
    "cold_duty", "valve_position", "bypass_position", "mixed_out", "hot_total", "cold_total",
    "in_service",
)  # fmt: skip


@dataclass(slots=True)
class Pace:
    """When the next estimate is due. Counts are of the history's results."""

    revised_at: int = 0
    revised_h: float = 0.0
    stands_for: int = 1
    stands_h: float = 1.0
    calm_at: int = 0  # the last result that was no surprise
    scores: tuple[float, float] = (0.0, 0.0)  # the last two's distances from the centre lines
    jump_edges: list[int] = field(default_factory=list)
    uneventful: int = 0  # results in a row that were `good`, under this estimate and a calm load

    def is_routine(self, result: Result) -> bool:
        """Whether the slow work may pass this result over."""
        is_due = (
            self.uneventful < tuning.ROUTINE_AFTER or not self.uneventful % tuning.ROUTINE_STRIDE
        )
        return not (is_due or result.reasons)


@dataclass(slots=True)
class State:
    seq: int = 0
    event_seq: int = 0
    site_checksum: int = 0
    calibration: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the readings
    last_cleaned: float | None = None  # the site file's, once it has been taken up
    intake: IntakeState = field(default_factory=IntakeState)
    quality: QualityState = field(default_factory=QualityState)
    history: History = field(default_factory=History)
    estimate: Estimate | None = None
    diagnosis: Diagnostician = field(default_factory=Diagnostician)
    forecaster: Forecaster = field(default_factory=Forecaster)
    losses: Losses = field(default_factory=Losses)
    alarms: Alarms = field(default_factory=Alarms)
    pace: Pace = field(default_factory=Pace)


class _Form(NamedTuple):
    """How one kind of value is checked and built when it is loaded, and made plain to be saved."""

    schema: CoreSchema
    plain: Callable[[Any], Any] | None = None


def _record(make: Callable[..., Any], **fields: _Form) -> _Form:
    keys = {name: schema.typed_dict_field(form.schema) for name, form in fields.items()}
    checked = schema.typed_dict_schema(keys, extra_behavior="forbid")
    nested = [(name, form.plain) for name, form in fields.items() if form.plain]

    def plain(value: Any) -> dict[str, Any]:
        saved = {name: getattr(value, name) for name in fields}
        return saved | {name: inner(saved[name]) for name, inner in nested}

    return _Form(
        schema.no_info_after_validator_function(lambda saved: make(**saved), checked), plain
    )


def _row(make: Callable[..., Any], **fields: _Form) -> _Form:
    """A record without its fields' names, where there are many of them."""

    def build(saved: tuple[Any, ...]) -> Any:
        return make(**dict(zip(fields, saved, strict=True)))

    def plain(value: Any) -> list[Any]:
        saved = list(values(value))
        for index, inner in nested:
            saved[index] = inner(saved[index])
        return saved

    values, checked = attrgetter(*fields), _tuple(*fields.values()).schema
    nested = [(index, form.plain) for index, form in enumerate(fields.values()) if form.plain]
    return _Form(schema.no_info_after_validator_function(build, checked), plain)


def _tuple(*items: _Form) -> _Form:
    return _Form(schema.tuple_schema([item.schema for item in items]))


def _list(item: _Form) -> _Form:
    inner = item.plain
    return _Form(schema.list_schema(item.schema), inner and (lambda all: list(map(inner, all))))


def _named(item: _Form) -> _Form:
    inner, checked = item.plain, schema.dict_schema(schema.str_schema(), item.schema)
    return _Form(checked, inner and (lambda all: {name: inner(x) for name, x in all.items()}))


def _maybe(item: _Form) -> _Form:
    inner = item.plain
    return _Form(schema.nullable_schema(item.schema), inner and (lambda x: x and inner(x)))


def _readings() -> _Form:
    """In the order of _SIGNALS, with null for one that is absent."""

    def build(saved: list[float | None]) -> dict[str, float]:
        return {name: x for name, x in zip(_SIGNALS, saved, strict=False) if x is not None}

    def plain(readings: dict[str, float]) -> list[float | None]:
        return list(map(readings.get, _SIGNALS[: max(map(_SIGNALS.index, readings)) + 1]))

    checked = schema.list_schema(
        schema.nullable_schema(schema.float_schema()), max_length=len(_SIGNALS)
    )
    return _Form(schema.no_info_after_validator_function(build, checked), plain)


def _word(*words: str) -> _Form:
    return _Form(schema.literal_schema(list(words)))


@cache
def _state_form() -> _Form:
    real, count = _Form(schema.float_schema()), _Form(schema.int_schema())
    flag, text = _Form(schema.bool_schema()), _Form(schema.str_schema())
    reals, pair, triple = _list(real), _tuple(real, real), _tuple(real, real, real)
    # fmt: off
    series = _record(Series, samples=_list(_named(real)), count=count, stride=count)
    intake = _record(
        IntakeState,
        clock=_record(Clock, time=_maybe(real), spacing=real, running=flag),
        habits=_named(_row(
            Habit, value=real, held=count, changes=count, last_step=real, resolution=real,
            jumps=real, reversals=real, longest_hold=real, imbalance=_maybe(real),
            contradicted=flag,
        )),
        interval=_maybe(_record(
            Interval, time=real, lead_s=real, span_s=real, operating_s=real, after_gap=flag,
            clock_jump_s=real, running=series, idle=series, faults=_named(text),
        )),
    )
    quality = _record(
        QualityState, tracks=_named(_row(Track, value=real, lead=real, step=real, jitter=real)),
        starting=flag, lags_since_rest=real, last_span_s=real, usual=real, scatter=real,
        count=count, usual_is_bias=flag, disturbance=real, was_gross=flag,
    )
    pooled = _row(
        Bin, start=count, size=count, hours=real, width_h=real, time=real, readings=_readings(),
        usual_imbalance=real, convexity=real, warm_up=real, resumed=flag, stepped=flag,
    )
    cycle = _record(
        Cycle, number=count, start_h=real, lost_heat=real,
        cleaning=_maybe(_record(
            Cleaning, time=real, earliest=real, source=_word("recorded", "detected"), confirmed=flag
        )),
        prior=_record(
            Prior, parameters=reals, covariance=_list(reals), variances=reals, reference=reals,
            cleanest=_maybe(pooled), cleanest_sigma=real, is_fresh=flag,
        ),
    )
    history = _record(
        History, hours=real, count=count, first_time=_maybe(real), time=_maybe(real),
        settled_h=real, started_h=real, started_at=count, resumed=flag, compacted_at=count,
        bins=_list(pooled), cycles=_list(cycle),
    )
    estimate = _record(
        Estimate, clean=real, limit=real, limit_by=_maybe(text), is_past_limit=flag,
        held=_maybe(_row(Held, outlet=text, set_point=real)), variances=reals,
        baseline=_record(
            Baseline, status=_word("given", "learning", "learned", "assumed"), scale=real,
            films=pair, inlets=pair, centre=triple, by_duty=flag,
            theta=_record(
                Parameters, hot_share=real, flow_exponent=real, hot_slope=real, cold_slope=real,
                by_hot=real, by_cold=real, by_drive=real, by_warm_up=real,
            ),
        ),
        trend=_maybe(_record(
            Trend, hours=real, level=real, slope=real, sigma=real, local_sigma=real, least=real,
            rate=real, rate_sigma=real, offset=real, jump=real, noise=real, scatter=real,
            wander=real, resolution=real, duty=real, is_seasoned=flag,
            lowest_loads=reals, highest_loads=reals,
        )),
    )
    verdict = _maybe(_record(
        Verdict, odds=real, onset=count, full=count, shifts=_named(real), false_r_f=real,
        shares=_named(real), sizes=_named(_row(Size, value=real, error=real)),
        leak_loads=pair, first_shares=_named(real),
    ))
    chart = _record(
        Chart, level=real, slopes=triple, points=count, last=real, recent=real, spread=real,
        noise=real,
        patterns=_row(
            Patterns, last=real, square=real, jitter=real, run=count, run_sum=real, climb=count,
            outer=count, calm=count, high=flag, since_rise=count, period=count, periods=count,
        ),
    )
    diagnosis = _record(
        Diagnostician, charts=_named(chart), patterns=_named(text), verdict=verdict,
        blockage=verdict, is_suspicious=flag, since=count, named_at=count, back_for=count,
        identified_at=count, identified_h=real, due_at=count, balance_closes=flag, fouled=flag,
        announced=_list(text), announced_fouling=flag,
        impossible=_record(Impossible, count=count, since=real, suspects=_list(text), frozen=flag),
    )
    forecaster = _record(
        Forecaster, made_h=real, cycle=count, models=_maybe(text), hourly_rows=_list(reals),
        scorecard=_record(
            Scorecard,
            notes=_list(_row(
                Note, cycle=count, made_h=real, told=real, low=real, median=real, high=real
            )),
            scores=_list(_row(
                Score, cycle=count, error_h=_maybe(real), lean=_maybe(real), miss=_maybe(real)
            )),
        ),
        made=_record(
            Forecast, kind=_word("lstm", "trend", "warming_up", "beyond_horizon"),
            hours=_maybe(real), low=_maybe(real), high=_maybe(real),
        ),
    )
    return _record(
        State, seq=count, event_seq=count, site_checksum=count, calibration=_named(pair),
        last_cleaned=_maybe(real), intake=intake, quality=quality, history=history,
        estimate=_maybe(estimate), diagnosis=diagnosis, forecaster=forecaster,
        losses=_record(Losses, lost=_maybe(real), cheapest_at_h=_maybe(real)),
        alarms=_record(Alarms, active=_named(text), soon_at_h=real, absences=_named(count)),
        pace=_record(
            Pace, revised_at=count, revised_h=real, stands_for=count, stands_h=real, calm_at=count,
            scores=pair, jump_edges=_list(count), uneventful=count,
        ),
    )
    # fmt: on


@cache
def _validator() -> SchemaValidator:
    return SchemaValidator(_state_form().schema)


def dump(state: State) -> bytes:
    plain = _state_form().plain
    assert plain
    return to_json({"version": FORMAT_VERSION, **plain(state)})


def load(saved: bytes, solver: Solver) -> State:
    """Raises ValueError. `solver` is for a migration that has to make readings."""
    try:
        data = json.loads(saved)
        version = data.pop("version")
        if version == 1:
            from foulwatch.monitor.migrations import from_version_1  # needed once, if ever

            data = from_version_1(data, solver)
        if version in (1, FORMAT_VERSION):
            state: State = _validator().validate_python(data)
            return state
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise ValueError(f"it is damaged ({where}: {first['msg'].lower()})") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise ValueError(f"it is damaged ({error})") from None
    raise ValueError(f"its format is version {version!r}, and this one reads {FORMAT_VERSION}")
