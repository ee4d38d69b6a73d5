"""What a simulated plant is. Everything is SI, but for names that end in `_h` (hours)."""

from dataclasses import dataclass, field
from typing import Literal

from foulwatch.records import SIGNALS
from foulwatch_sim.fluids import Fluid
from foulwatch_sim.fouling import Fouling

HOUR = 3600.0
DAY = 24 * HOUR
ARRANGEMENTS = ("counterflow", "parallel", "shell_and_tube", "crossflow")


@dataclass(frozen=True)
class Stream:
    fluid: Fluid
    inlet: float  # K; the saturation temperature of a side that changes phase
    design_flow: float = 1.0  # kg/s
    usual_load: float = 1.0  # share of the design flow
    by_volume: bool = True  # what its meter, at the inlet, measures
    dp: float | None = None  # clean, at the design flow; None: no such transmitter
    dp_growth: float = 0.0  # share by which the deposit at the limit raises it
    turbulent_above: float | None = None  # share of the design flow; laminar below


@dataclass(frozen=True)
class Load:
    """How the flows (in shares) and the inlet temperatures (in K) move about their usual values."""

    daily: float = 0.03
    drift: float = 0.03
    step: float = 0.06
    steps_per_cycle: float = 6.0
    dips_per_cycle: float = 1.0  # passing falls of one flow, by 25 to 60 %
    inlet_swing: float = 1.0
    stops_per_cycle: float = 0.0


STEADY = Load(daily=0, drift=0, step=0, dips_per_cycle=0, inlet_swing=0)


@dataclass(frozen=True)
class Cleaning:
    """Cleaned when the deposit is `at` limits thick, or at the latest after `after` cycles."""

    at: tuple[float, float] = (1.0, 1.1)
    after: float = 3.0
    partial_chance: float = 0.0  # a partial cleaning removes 50 to 85 %
    stop_chance: float = 1.0
    stop_length: float = 0.02  # in cycles


@dataclass(frozen=True)
class Grade:
    """A class of transmitters. The first of each pair is in K, the second a share of the flow."""

    accuracy: tuple[float, float]  # as the site file states it; every bias lies within it
    noise: tuple[float, float]  # standard deviation
    resolution: tuple[float, float]


GRADES = {
    "exact": Grade((0, 0), (0, 0), (0, 0)),
    "good": Grade((0.1, 0.005), (0.02, 0.002), (0.01, 0.0001)),
    "ordinary": Grade((0.2, 0.01), (0.05, 0.005), (0.05, 0.0005)),
    "poor": Grade((0.5, 0.03), (0.15, 0.015), (0.1, 0.004)),
}


@dataclass(frozen=True)
class Fault:
    """A process or transmitter fault; times are hours since the first row.

    | kind | target | size |
    | blockage | hot or cold | share of that side's channels |
    | leak | | share of the hot flow that passes to the cold side |
    | drift | a signal | K for a thermometer, else a share of the reading |
    | out, frozen | a signal | |
    """

    kind: Literal["blockage", "leak", "drift", "out", "frozen"]
    start_h: float
    target: str = ""
    size: float = 0.0
    ramp_h: float = 0.0  # time to reach its full size
    end_h: float = float("inf")


@dataclass(frozen=True)
class DataSheet:
    """What the site file knows about the plant."""

    k_error: float | None = 0.0  # share by which its clean K is off; None: it has no `clean`
    knows_flow_law: bool = True  # hot_share and flow_exponent
    knows_last_cleaning: bool = True


@dataclass(frozen=True)
class Plant:
    hot: Stream
    cold: Stream
    area: float
    k_clean: float  # at the design flows
    limit: float  # as `limit_kind` has it
    limit_kind: Literal["r_f", "k_ratio"] = "r_f"
    name: str = "hx1"
    seed: int = 0
    arrangement: str = "counterflow"
    hot_share: float = 0.5
    flow_exponent: float = 0.7
    warming_gain: float = 0.0  # share by which a film coefficient rises per K, as viscosity falls
    lag: float = 60.0
    fouling: Fouling = field(default_factory=Fouling)
    doubling: float = 25.0  # rise of the wall temperature that doubles deposition, K
    load: Load = Load()
    cleaning: Cleaning = Cleaning()
    grade: Grade = GRADES["good"]
    data_sheet: DataSheet = DataSheet()
    faults: tuple[Fault, ...] = ()
    cycle_h: float = 240.0  # nominal operating time from clean to the limit
    sample: float = 600.0  # time between rows
    cycles: int | None = 3  # cleanings to simulate; None: for ever
    tail: float = 0.1  # cycles run after the last cleaning, so that it shows
    start_age: float = 0.0  # share of the first cycle that is over at the first row
    start_time: float = 1_767_225_600.0  # 2026-01-01

    def __post_init__(self) -> None:
        if self.arrangement not in ARRANGEMENTS:
            raise ValueError(f"the arrangement must be one of {', '.join(ARRANGEMENTS)}")
        for fault in self.faults:
            self._check(fault)

    @property
    def streams(self) -> dict[str, Stream]:
        return {"hot": self.hot, "cold": self.cold}

    @property
    def signals(self) -> tuple[str, ...]:
        """The transmitters fitted."""
        absent = set()
        for side, stream in self.streams.items():
            if stream.fluid.changes_phase:
                absent |= {f"{side}_flow", f"{side}_out"}
            if stream.dp is None:
                absent.add(f"{side}_dp")
        return tuple(name for name in SIGNALS if name not in absent)

    def _check(self, fault: Fault) -> None:
        flowing = [side for side, s in self.streams.items() if not s.fluid.changes_phase]
        targets = {"leak": [""], "blockage": flowing}.get(fault.kind, self.signals)
        if fault.kind == "leak" and len(flowing) < 2:
            raise ValueError("a leak cannot be simulated where a side changes phase")
        if fault.target not in targets:
            raise ValueError(f"{fault.kind} needs one of {', '.join(targets)}")
        if fault.kind in ("leak", "blockage") and not 0 < fault.size <= 0.9:
            raise ValueError(f"the size of a {fault.kind} is a share, above 0 and at most 90 %")


def is_temperature(signal: str) -> bool:
    return signal.endswith(("_in", "_out"))
