"""State folders, site files and a bundle that 09b0356 made, taken up by today's code."""

import json

import pytest

from foulwatch.inference import registry
from foulwatch.records import Result
from foulwatch.replay import replay
from foulwatch.site import load_site
from foulwatch.store.reader import read_history
from tests.released import states
from tests.released.states import EXCHANGER, FIXTURES, STATES
from tests.support.common import wait_for
from tests.support.gateway import Scripted, running
from tests.support.mqtt import Mosquitto, Subscriber

TREND_TOLERANCE = 0.05  # of the limit


def in_force(alarms):
    """The release left `clean_soon` standing beside `clean_due`, which says more."""
    return set(alarms) - ({"clean_soon"} if "clean_due" in alarms else set())


@pytest.fixture(scope="module", params=STATES)
def taken_up(request, tmp_path_factory):
    """What today's code makes of a folder and the samples after it, and what the release made."""
    then = states.recorded(request.param)
    site = states.unpack(request.param, tmp_path_factory.mktemp(request.param))
    now = {"stored": [states.as_stored(record) for record in read_history(site.state_dir)]}
    with states.recording(site) as recorder:
        monitor = recorder.monitors[EXCHANGER]
        now["earlier_h"] = [cycle.operating_h for cycle in monitor.earlier_cycles]
        now["alarms"], now["last_time"] = sorted(monitor.alarms), monitor.last_time
        now["results"], now["events"] = states.go_on(recorder, then["samples"])
    return now, then


def pairs(taken_up):
    """Today's results beside the release's. Where the release sees a cleaning, the results
    just after it are left out: how soon a cleaning is told is no part of the stored state."""
    now, then = taken_up
    both = list(zip(now["results"], then["results"], strict=True))
    cycle = both[0][1]["cycle"]
    if both[-1][1]["cycle"] == cycle:
        return both
    return [(new, old) for new, old in both if "stopped" in old["reasons"]] + both[-8:]


def test_every_stored_record_reads_as_it_did(taken_up):
    now, then = taken_up
    for new, old in zip(now["stored"], then["stored"], strict=True):
        assert {key: new[key] for key in old} == old


def test_it_opens_with_the_same_cycles_and_alarms(taken_up):
    now, then = taken_up
    assert now["earlier_h"] == pytest.approx(then["earlier_h"])
    assert in_force(now["alarms"]) == in_force(then["alarms"])
    assert now["last_time"] == then["last_time"]


def test_the_numbering_goes_on(taken_up):
    now, then = taken_up
    for key in ("seq", "time"):
        assert [new[key] for new in now["results"]] == [old[key] for old in then["results"]]
    if now["events"] and then["events"]:
        assert now["events"][0]["seq"] == then["events"][0]["seq"]


def test_the_cycle_and_its_hours_go_on(taken_up):
    first_cycle = taken_up[1]["results"][0]["cycle"]
    for new, old in pairs(taken_up):
        assert new["cycle"] == old["cycle"]
        slack_h = 0.01 if old["cycle"] == first_cycle else 1.0
        assert new["operating_h"] == pytest.approx(old["operating_h"], abs=slack_h)


def test_the_baseline_goes_on(taken_up):
    compared = [(new, old) for new, old in pairs(taken_up) if old["k_0"] and new["k_0"]]
    assert compared
    for new, old in compared:
        assert new["baseline"] == old["baseline"]
        assert new["k_0"] == pytest.approx(old["k_0"], rel=0.02)


def test_the_trend_goes_on(taken_up):
    compared = [(new, old) for new, old in pairs(taken_up) if old["r_f_trend"] is not None]
    assert compared
    for new, old in compared:
        slack, ends = TREND_TOLERANCE * old["r_f_limit"], [old["r_f_trend"]]
        if "sensor" in old["diagnosis"]:  # the release's trend followed the faulty transmitter
            ends.append(taken_up[1]["true_r_f"][old["time"]])
        assert min(ends) - slack <= new["r_f_trend"] <= max(ends) + slack, old["seq"]


def test_standing_alarms_stand_and_are_not_raised_again(taken_up):
    now, then = taken_up
    first, last = pairs(taken_up)[0], pairs(taken_up)[-1]
    assert in_force(first[0]["alarms"]) == in_force(first[1]["alarms"])
    # When `clean_soon` comes is the forecast's business.
    assert set(last[0]["alarms"]) - {"clean_soon"} == set(last[1]["alarms"]) - {"clean_soon"}
    raised = {event["alarm"] for event in now["events"] if event["kind"] == "alarm_raised"}
    assert not raised & set(then["alarms"])


def test_a_standing_diagnosis_and_the_money_lost_go_on(tmp_path):
    then = states.recorded("sensor-fault")
    with states.recording(states.unpack("sensor-fault", tmp_path)) as recorder:
        results, _ = states.go_on(recorder, then["samples"])
    for new, old in zip(results, then["results"], strict=True):
        assert new["diagnosis"][:1] == old["diagnosis"][:1] == ["sensor"]
        assert new["suspects"][0] == old["suspects"][0]
    assert results[0]["money_lost"] == pytest.approx(then["results"][0]["money_lost"], rel=0.02)


def test_the_state_survives_being_saved_again(tmp_path):
    then, site = states.recorded("mid-cycle"), states.unpack("mid-cycle", tmp_path)
    with states.recording(site) as recorder:
        assert recorder.save(every_monitor=True)
    with states.recording(site) as recorder:
        earlier = recorder.monitors[EXCHANGER].earlier_cycles
        (new, *_), _ = states.go_on(recorder, then["samples"][:3])
    old = then["results"][0]
    assert [cycle.operating_h for cycle in earlier] == pytest.approx(then["earlier_h"])
    assert (new["seq"], new["cycle"]) == (old["seq"], old["cycle"])
    slack = TREND_TOLERANCE * old["r_f_limit"]
    assert new["r_f_trend"] == pytest.approx(old["r_f_trend"], abs=slack)


def test_the_backlog_is_delivered_byte_for_byte(tmp_path):
    states.unpack("backlog", tmp_path)
    unsent, path = states.recorded("backlog")["unsent"], tmp_path / "site.yaml"
    assert len(unsent) > 50 and json.loads(unsent[0][1])["seq"] > 1

    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:

        def delivered():
            found = [(m.topic.rpartition("/")[2], m.payload) for m in subscriber.on("#")]
            return [[kind, body.decode()] for kind, body in found if kind in ("history", "event")]

        path.write_text(path.read_text().replace("port: 1883", f"port: {broker.port}"))
        with running(load_site(path), Scripted()):
            wait_for(lambda: len(delivered()) >= len(unsent), "the backlog")
    assert delivered()[: len(unsent)] == unsent


@pytest.mark.parametrize("backend", ["onnxruntime", "numpy"])
def test_a_tuned_bundle_installs_and_forecasts(tmp_path, backend):
    then = states.recorded("bundle")
    registry.install(tmp_path, FIXTURES / "bundle" / "tuned", backend)
    bundle = registry.load_active(tmp_path, backend)
    site = load_site(FIXTURES / "bundle" / "site.yaml")
    records = replay(site, states.samples(then["samples"]), bundle)
    results = [record for record in records if isinstance(record, Result)][-len(then["results"]) :]
    both = list(zip(results, then["results"], strict=True))
    forecasts = [(new, old) for new, old in both if new.forecast == old["forecast"] == "lstm"]
    assert len(forecasts) >= 0.8 * sum(old["forecast"] == "lstm" for _, old in both) > 0
    for new, old in forecasts:
        assert (new.models, new.k_f_source) == (then["id"], old["k_f_source"])
        assert new.k_f == pytest.approx(old["k_f"], rel=0.02)
    apart = [
        abs(new.time_to_clean_h - old["time_to_clean_h"])
        / (old["operating_h"] + old["time_to_clean_h"])
        for new, old in forecasts
    ]
    assert sum(apart) / len(apart) < 0.05  # of the cycle
