"""From samples to one set of readings an interval: the clock, pooling and frozen transmitters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import nan

from foulwatch.monitor import tuning
from foulwatch.records import SIGNALS, Sample
from foulwatch.site import Site
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.totaliser import Tally, Totalisers

_ANY_READING = (-1e12, 1e12)


@dataclass(slots=True)
class Clock:
    """Durations between samples, and how much of them the exchanger ran."""

    time: float | None = None
    spacing: float = 0.0  # the usual time between samples
    running: bool = True
    monotonic: float | None = None  # not saved: another process's has another origin

    def advance(self, sample: Sample) -> tuple[float, float]:
        """Seconds since the last sample, and those by which the wall clock has jumped."""
        elapsed = by_wall = 0.0 if self.time is None else sample.time - self.time
        if sample.monotonic is not None and self.monotonic is not None:
            elapsed = sample.monotonic - self.monotonic
        elapsed = max(elapsed, 0.0)
        self.time, self.monotonic = sample.time, sample.monotonic
        # A gap widens the usual spacing only a little.
        self.spacing = min(elapsed, 2 * self.spacing) if self.spacing and elapsed else elapsed
        jump = by_wall - elapsed
        return elapsed, jump if abs(
            jump
        ) > tuning.CLOCK_JUMP_S + tuning.CLOCK_DRIFT * elapsed else 0.0

    def operating(self, elapsed: float, running: bool | None) -> float:
        """The seconds of `elapsed` that count. A sample that cannot tell changes nothing."""
        if running is not None and running != self.running:
            self.running = running
            return min(elapsed, self.spacing) / 2
        return elapsed if self.running else 0.0


@dataclass(slots=True)
class Series:
    """The samples of one interval. A long run of them is thinned evenly."""

    samples: list[dict[str, float]] = field(default_factory=list)
    count: int = 0
    stride: int = 1

    def add(self, values: dict[str, float]) -> None:
        if self.count == tuning.MOST_SAMPLES * self.stride:
            self.samples, self.stride = self.samples[::2], 2 * self.stride
        if self.count % self.stride == 0:
            self.samples.append(values)
        self.count += 1

    def means(self, band: Callable[[str, float], float]) -> dict[str, float]:
        """Without spikes. A value that never changed comes back exactly."""
        if len(self.samples) == 1:
            return self.samples[0]
        means = {}
        for name in dict.fromkeys(name for values in self.samples for name in values):
            ordered = sorted(self.of(name))
            low, high = ordered[len(ordered) // 4], ordered[-1 - len(ordered) // 4]
            reach = tuning.SPIKE_RANGES * (high - low) + tuning.SPIKE_BANDS * band(name, low)
            offsets = [value - low for value in ordered if low - reach <= value <= high + reach]
            means[name] = low + sum(offsets) / len(offsets)
        return means

    def of(self, name: str) -> list[float]:
        return [values[name] for values in self.samples if name in values]

    def swung(self, name: str) -> bool:
        """Whether a flow ended far from where it began."""
        kept = self.of(name) or [0.0]
        return abs(kept[-1] - kept[0]) > tuning.FLOW_SWING * max(kept[-1], kept[0])


@dataclass(slots=True)
class Interval:
    """Running and idle samples are kept apart: their mean would describe neither."""

    time: float = 0.0  # of the last sample
    lead_s: float = 0.0  # from the last interval's last sample to this one's first
    span_s: float = 0.0  # from its first sample to its last
    operating_s: float = 0.0
    after_gap: bool = False
    clock_jump_s: float = 0.0
    running: Series = field(default_factory=Series)
    idle: Series = field(default_factory=Series)
    faults: dict[str, str] = field(default_factory=dict)

    @property
    def majority(self) -> Series:
        return self.running if self.running.count >= self.idle.count else self.idle

    @property
    def is_mixed(self) -> bool:
        return self.running.count > 0 and self.idle.count > 0


@dataclass(slots=True)
class Habit:
    """How a signal has been moving, which tells a frozen transmitter from a coarse one."""

    value: float
    held: int = 0  # samples
    changes: int = 0
    last_step: float = 0.0
    resolution: float = 0.0  # the smallest step seen
    jumps: float = 0.0  # share of its latest steps that passed over a level
    reversals: float = 0.0
    longest_hold: float = 0.0
    imbalance: float | None = None  # before the present hold
    contradicted: bool = False

    def change_to(self, value: float) -> None:
        """One that has long moved with every sample is studied only now and then."""
        step = value - self.value
        self.changes = changes = self.changes + 1
        if self.held or changes < tuning.ROUTINE_AFTER or not changes % tuning.HABIT_STRIDE:
            size, rate = abs(step), 1 / min(changes, tuning.HABIT_MEMORY)
            if size < self.resolution or not self.resolution:
                self.resolution = size
            self.jumps += rate * ((size > 1.5 * self.resolution) - self.jumps)
            self.reversals += rate * ((step * self.last_step < 0.0) - self.reversals)
            self.longest_hold = max(self.held / tuning.HOLD_KEPT, self.longest_hold)
            self.held, self.contradicted = 0, False
        self.longest_hold *= tuning.HOLD_KEPT
        self.value, self.last_step = value, step

    @property
    def is_overdue(self) -> bool:
        longest = tuning.FROZEN_SAMPLES + tuning.FROZEN_HOLDS * self.longest_hold
        return self.held > longest and self.changes >= tuning.FROZEN_CHANGES

    @property
    def is_frozen(self) -> bool:
        """Noise that is wider than the resolution cannot stop."""
        jittered = self.jumps > tuning.JITTER_SKIPS and self.reversals > tuning.JITTER_REVERSALS
        return self.is_overdue and (jittered or self.contradicted)


@dataclass(slots=True)
class IntakeState:
    clock: Clock = field(default_factory=Clock)
    habits: dict[str, Habit] = field(default_factory=dict)
    interval: Interval | None = None


class Intake:
    def __init__(self, site: Site, balance: HeatBalance, state: IntakeState) -> None:
        self._poll, self._interval = site.poll, site.interval
        self._balance, self._state = balance, state
        self._ranges: list[tuple[str, float, float]] = []
        for name, signal in balance.exchanger.signals.configured().items():
            low, high = map(signal.unit.to_si, signal.valid) if signal.valid else _ANY_READING
            self._ranges.append((name, low, high))
        # A speed, a position or a count may stand still for months.
        self._watched = {*SIGNALS, "hot_pressure", "mixed_out"} & {
            name for name, *_ in self._ranges
        }
        self._totalisers, self._tallies = Totalisers(balance.exchanger), dict[str, Tally]()
        self._flows = {
            source
            for stream in balance.trusted
            for source in balance.exchanger.sources(stream.flow) or (stream.inlet,)
        }

    def feed(self, sample: Sample) -> list[Interval]:
        """The intervals that this sample closes."""
        state, closed = self._state, []
        elapsed, jump = state.clock.advance(sample)
        # Half a step of slack, so that jitter never moves a sample into another interval.
        full = self._interval - min(self._poll, elapsed or self._poll) / 2
        if state.interval and state.interval.span_s + elapsed >= full:
            closed = self.flush()
        interval = self._add(sample, elapsed)
        interval.clock_jump_s += jump
        # A live source's next sample is foreseeable, so its result need not wait for it.
        if sample.monotonic is not None and interval.span_s + self._poll >= full:
            closed += self.flush()
        return closed

    def flush(self) -> list[Interval]:
        interval, self._state.interval = self._state.interval, None
        return [interval] if interval else []

    def frozen(self, readings: dict[str, float]) -> list[str]:
        habits = self._state.habits.items()
        return [
            name for name, habit in habits if habit.held and name in readings and habit.is_frozen
        ]

    def check_still_signals(self, solution: Solution) -> None:
        """A smooth signal is frozen if it stands while the balance says that it has moved by
        several of its steps."""
        imbalance, values, habits = solution.misfit, solution.values, self._state.habits
        if imbalance is None:
            return
        for stream in self._balance.streams:
            for name in (stream.flow, stream.inlet, stream.outlet):
                habit = habits.get(name)
                if habit is None:
                    continue
                if habit.held == 0 or habit.imbalance is None:
                    habit.imbalance = imbalance
                elif habit.is_overdue:
                    whole = values[name] if name == stream.flow else stream.change(values)
                    shift = abs(imbalance - habit.imbalance)
                    is_clear = shift * abs(whole) > tuning.SURPRISE_Z * habit.resolution
                    habit.contradicted |= shift > tuning.FROZEN_IMBALANCE and is_clear

    def _add(self, sample: Sample, elapsed: float) -> Interval:
        state, clock = self._state, self._state.clock
        interval = state.interval
        if interval is None:
            is_gap = elapsed > tuning.GAP_SPACINGS * clock.spacing / 2 > 0
            interval = state.interval = Interval(lead_s=elapsed, after_gap=is_gap)
        else:
            interval.span_s += elapsed
        interval.time = sample.time
        interval.faults |= sample.faults
        values = self._valid(sample.values, interval.faults)
        if self._totalisers:
            self._totalisers.add_rates(values, elapsed, self._tallies)
        running = self._is_running(values)
        interval.operating_s += clock.operating(elapsed, running)
        if running:  # at rest, a signal may well stand still
            self._watch(values)
        (interval.running if clock.running else interval.idle).add(values)
        return interval

    def _valid(self, values: dict[str, float], faults: dict[str, str]) -> dict[str, float]:
        valid = {}
        for name, low, high in self._ranges:
            value = values.get(name, nan)
            if low <= value <= high:
                valid[name] = value
            elif value == value:
                faults[name] = "out_of_range"
        return valid

    def _is_running(self, values: dict[str, float]) -> bool | None:
        if values.get("in_service") == 0 or self._balance.idle(values):
            return False
        return None if self._flows.isdisjoint(values) else True

    def _watch(self, values: dict[str, float]) -> None:
        habits = self._state.habits
        for name, value in values.items():
            habit = habits.get(name)
            if habit is None:
                if name in self._watched:
                    habits[name] = Habit(value)
            elif value == habit.value:
                habit.held += 1
            else:
                habit.change_to(value)
