"""The checks, in the order of the report. Each is a function that yields findings."""

from collections.abc import Callable, Iterator

from foulwatch.commissioning.checks.design import check_design
from foulwatch.commissioning.checks.devices import check_devices, check_poll_times
from foulwatch.commissioning.checks.gateway import (
    check_broker,
    check_clock,
    check_disk,
    check_models,
    check_servers,
)
from foulwatch.commissioning.checks.process import (
    check_balance,
    check_coefficient,
    check_pressure_drops,
    check_steam,
)
from foulwatch.commissioning.checks.resolution import check_resolution
from foulwatch.commissioning.checks.signals import check_signals
from foulwatch.commissioning.inspection import Finding, Inspection, SpotCheck

_Check = Callable[[Inspection], Iterator[Finding]]

FIELD_CHECKS: tuple[_Check, ...] = (check_devices, check_poll_times)
EXCHANGER_CHECKS: tuple[Callable[[SpotCheck], Iterator[Finding]], ...] = (
    check_signals,
    check_balance,
    check_coefficient,
    check_steam,
    check_pressure_drops,
    check_resolution,
)
GATEWAY_CHECKS: tuple[_Check, ...] = (
    check_models,
    check_broker,
    check_servers,
    check_disk,
    check_clock,
)


def run_checks(inspection: Inspection) -> Iterator[Finding]:
    for check in check_design, *FIELD_CHECKS:
        yield from check(inspection)
    for seen in inspection.exchangers():
        for exchanger_check in EXCHANGER_CHECKS:
            yield from exchanger_check(seen)
    for check in GATEWAY_CHECKS:
        yield from check(inspection)
