"""Tells a transmitter that has frozen from a coarse one on a steady process."""

from dataclasses import dataclass, field

from foulwatch.thermal.balance import HeatBalance, Solution

_LEAST_HOLD = 20  # samples
_LEAST_CHANGES = 10
_MEMORY = 1 / 12
_IMBALANCE_SHIFT = 0.05


@dataclass(slots=True)
class _Habit:
    """How one signal has been moving. Means are over its latest changes."""

    value: float
    held: int = 0
    changes: int = 0
    last_step: float = 0.0
    resolution: float = 0.0  # the smallest step seen
    jumps: float = 0.0  # share of steps that passed over a level
    reversals: float = 0.0
    longest_hold: float = 0.0
    imbalance: float | None = None  # before the present hold
    contradicted: bool = False

    def change_to(self, value: float) -> None:
        step = value - self.value
        size = abs(step)
        self.changes += 1
        rate = max(1 / self.changes, _MEMORY)
        self.resolution = min(self.resolution or size, size)
        self.jumps += rate * ((size > 1.5 * self.resolution) - self.jumps)
        self.reversals += rate * ((step * self.last_step < 0.0) - self.reversals)
        self.longest_hold = max(self.held, 0.97 * self.longest_hold)
        self.value, self.last_step, self.held, self.contradicted = value, step, 0, False

    @property
    def is_overdue(self) -> bool:
        return self.held > _LEAST_HOLD + 4 * self.longest_hold and self.changes >= _LEAST_CHANGES

    @property
    def jittered(self) -> bool:
        """Noise wider than the resolution cannot stop."""
        return self.jumps > 0.3 and self.reversals > 0.35


@dataclass(slots=True)
class FreezeWatch:
    habits: dict[str, _Habit] = field(default_factory=dict)

    def see(self, values: dict[str, float]) -> None:
        """Takes a sample of the running exchanger. At rest, a signal may well stand still."""
        for name, value in values.items():
            habit = self.habits.get(name)
            if habit is None:
                self.habits[name] = _Habit(value)
            elif value == habit.value:
                habit.held += 1
            else:
                habit.change_to(value)

    def frozen(self, readings: dict[str, float]) -> list[str]:
        return [
            name
            for name, habit in self.habits.items()
            if habit.held > _LEAST_HOLD
            and name in readings
            and habit.is_overdue
            and (habit.jittered or habit.contradicted)
        ]

    def weigh(self, solution: Solution, balance: HeatBalance) -> None:
        """A smooth signal is frozen if it stands while the balance says that it has moved by
        several of its steps."""
        imbalance, values = solution.misfit, solution.values
        for stream in balance.streams if imbalance is not None else ():
            for name in (stream.flow, stream.inlet, stream.outlet):
                habit = self.habits.get(name)
                if habit and (habit.held == 0 or habit.imbalance is None):
                    habit.imbalance = imbalance
                elif habit and habit.is_overdue and imbalance is not None:
                    whole = values[name] if name == stream.flow else stream.change(values)
                    shift = abs(imbalance - (habit.imbalance or 0.0))
                    habit.contradicted |= shift > _IMBALANCE_SHIFT and (
                        shift * abs(whole) > 3 * habit.resolution
                    )
