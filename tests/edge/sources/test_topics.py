"""Signals from the topics of a real mosquitto."""

import json
import time

import pytest

from foulwatch.commissioning.checks import check_devices, check_signals
from foulwatch.commissioning.inspection import inspect
from foulwatch.errors import InputError
from foulwatch.records import iso_time
from foulwatch.site import parse_site
from foulwatch.sources.poller import Poller
from foulwatch_sim import to_yaml
from tests.support.common import free_port, wait_for
from tests.support.modbus import ROW, Polling, serving
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.tags import SENT, on_broker, topic

HOT_IN = SENT["hot_in"]
STAMPED = {"path": "v", "time_path": "ts"}


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as broker.client:
        yield broker


@pytest.fixture(scope="module")
def modbus():
    with serving() as server:
        yield server


def hot_in(broker, modbus, **keys):
    return Polling(on_broker(broker.port, modbus, {"hot_in": topic("hot_in", **keys)}))


def until(polling, fault):
    return polling.until(lambda sample: sample.faults == {"hot_in": fault})


def send(broker, payload, **options):
    text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
    broker.client.publish("plant/hot_in", text, **options)


def test_topics_give_the_samples_that_registers_give_and_nothing_is_published(broker):
    places = {
        "hot_in": topic("both", path='$.data["TI.1"]'),
        "hot_out": topic("both", path="data.others[1].v", scale=0.1),
    }
    with Polling(on_broker(broker.port, places=places)) as polling:
        polling.until(lambda sample: sample.faults == dict.fromkeys(ROW, "no_message"))
        for name, value in SENT.items():
            broker.client.publish(f"plant/{name}", f" {value}\n", retain=True)
        # Each in a message of its own, which leaves the other standing.
        for data in {"TI.1": HOT_IN}, {"others": [0, {"v": str(10 * SENT["hot_out"])}]}:
            broker.client.publish("plant/both", json.dumps({"data": data}))
        assert polling.whole().values == pytest.approx(ROW)
    assert broker.client.on("#") == broker.client.on("plant/#")


def test_a_retained_message_is_not_taken_as_new_and_a_value_expires(broker, modbus):
    send(broker, 55.5, retain=True)
    with hot_in(broker, modbus, max_age="2 s") as polling:
        until(polling, "too_old")
        wait_for(lambda: send(broker, HOT_IN) or not polling.until(bool).faults, "a live value")
        until(polling, "too_old")
        polling.assert_none_wrong()


@pytest.mark.parametrize(
    ("stamp", "fault"),
    [
        (lambda now: now, None),
        (lambda now: round(now * 1e3), None),
        (iso_time, None),
        (lambda now: now - 3600, "too_old"),
        (lambda now: now + 3600, "too_old"),
        (lambda now: iso_time(now).rstrip("Z"), "unreadable"),
    ],
)
def test_a_retained_message_is_as_old_as_its_stamp(broker, modbus, stamp, fault):
    send(broker, {"v": HOT_IN, "ts": stamp(time.time())}, retain=True)
    with hot_in(broker, modbus, **STAMPED) as polling:
        sample = polling.until(
            lambda s: s.faults.get("hot_in") not in ("no_link", "late", "no_message")
        )
    assert sample.faults.get("hot_in") == fault


def test_a_publishers_backlog_is_not_taken_for_live_values(broker, modbus):
    with hot_in(broker, modbus, **STAMPED) as polling:
        until(polling, "no_message")
        send(broker, {"v": 55.5, "ts": time.time() - 3600})
        until(polling, "too_old")
        send(broker, {"v": HOT_IN, "ts": time.time()})
        polling.whole()
        send(broker, {"v": 55.5, "ts": time.time() - 60})
        polling.whole(times=3)
        polling.assert_none_wrong()


def test_a_message_with_no_number_ends_the_value_before_it(broker, modbus):
    with hot_in(broker, modbus) as polling:
        until(polling, "no_message")
        for payload in "", "Bad", "12,5", "true", "null", '{"v": 1}', b"\xff\0", "[" * 5000:
            send(broker, HOT_IN)
            polling.whole()
            send(broker, payload)
            until(polling, "unreadable")
        send(broker, "NaN")
        until(polling, "sentinel")
        polling.assert_none_wrong()


@pytest.mark.parametrize("max_age", ["10 min", "off"])
def test_registers_go_on_while_the_broker_is_down_and_the_value_outlasts_it(
    broker, modbus, max_age
):
    with hot_in(broker, modbus, max_age=max_age) as polling:
        until(polling, "no_message")
        send(broker, HOT_IN, retain=True)
        polling.whole()
        broker.stop()
        until(polling, "no_link")
        assert polling.poller.health()["devices"]["uns"]["state"] == "no_link"
        broker.start()
        polling.whole(times=3)
        polling.assert_none_wrong()


def test_check_tells_a_silent_topic_a_retained_one_and_a_wrong_path(broker, modbus, tmp_path):
    send(broker, {"v": HOT_IN, "ts": time.time()}, retain=True)
    broker.client.publish("plant/hot_out", SENT["hot_out"], retain=True)
    places = {
        "hot_in": topic("hot_in", **STAMPED),
        "hot_out": topic("hot_out"),
        "cold_in": topic("hot_in", path="w"),
        "cold_dp": topic("silent"),
    }
    site = parse_site(to_yaml(on_broker(broker.port, modbus, places)), folder=tmp_path)
    (seen,) = inspect(site, watch=0.1).exchangers()
    failed = {f.subject: f.message for f in check_signals(seen) if f.status == "fail"}
    assert failed.keys() == {"phe2 hot_out", "phe2 cold_in", "phe2 cold_dp"}
    assert "only a retained message" in failed["phe2 hot_out"]
    assert "no message has held this path" in failed["phe2 cold_in"]
    assert "no message has come" in failed["phe2 cold_dp"]


def test_check_names_a_broker_that_is_down(tmp_path):
    site = parse_site(to_yaml(on_broker(free_port())), folder=tmp_path)
    (finding,) = check_devices(inspect(site))
    assert (finding.status, finding.message.partition(" ")[2]) == ("fail", "connection refused")


def test_the_client_id_of_the_results_is_refused():
    document = on_broker(1883, client_id="one")
    document["mqtt"] = {"host": "127.0.0.1", "client_id": "one"}
    with pytest.raises(InputError, match=r"devices\.uns: another connection has this"):
        Poller(parse_site(to_yaml(document)))
