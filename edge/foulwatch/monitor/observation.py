"""What the monitor has made of one interval, for those parts that explain it."""

from collections.abc import Sequence
from dataclasses import dataclass

from foulwatch.monitor.history import CycleRecord, Trace
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution
from foulwatch.thermal.baseline import CleanLaw


@dataclass(slots=True)
class Observation:
    balance: HeatBalance
    outcome: Solution | Refusal
    readings: dict[str, float]  # pooled, without those that are invalid or frozen
    frozen: Sequence[str]
    settled: bool  # running, and no transient
    following: bool  # the outlets may still lag a change of load, though no transient shows
    elapsed_h: float  # operating hours since the last result
    law: CleanLaw | None  # None until the first K_f, where it is learned
    law_revision: int  # rises whenever `law` changes, and with it every R_f
    r_f: float | None  # from the reconciled balance alone, with no network
    r_f_expected: float | None  # what the trend foresaw for this result
    r_f_slope: float  # of the trend, per operating hour
    trace: Trace
    earlier: Sequence[CycleRecord]
    age_known: bool
