from itertools import islice

from foulwatch.report.page import Report
from foulwatch_sim import Fault, sugar_heater
from tests.support.trials import site_of, watch


def test_the_report_draws_the_charts_and_gives_the_diagnosis():
    plant, events = sugar_heater(sample=3600.0, faults=(Fault("blockage", 150, "cold", 0.25),)), []
    keys = {"deposit": {"conductivity": "1.2 W/mK"}, "cost": {"energy_price": "40 EUR/MWh"}}
    results = [result for result, _ in islice(watch(plant, events, **keys), 220)]
    records = sorted([*results, *events], key=lambda record: record.time)
    page = Report(site_of(plant, **keys), records, results[-1].time, live=False).html("a log", ())
    section = page[page.index("Diagnosis and control charts") :]
    for text in (
        "blocked on the cold side",
        "Thickness",
        "Cold pressure drop",
        "beyond 3σ",
    ):
        assert text in section
    assert "Hot pressure drop" not in section
    assert "What fouling costs" not in page  # a cleaning would not win that heat back
