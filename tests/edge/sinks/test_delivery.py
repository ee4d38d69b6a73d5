"""Nothing is lost, and nothing waits, whatever the broker and the link do."""

import gc
import logging
import os
import subprocess
import sys
import threading
import time

import pytest

from foulwatch.sinks import Publisher, probe
from foulwatch.sinks.outbox import Backlog
from foulwatch.sinks.topics import encode
from tests.support.common import ROOT, free_port, wait_for
from tests.support.mqtt import Mosquitto, Subscriber, retained, strict_json
from tests.support.sinks import Gateway, ListOutbox, Relay, first_arrivals, make_site

BASE = "foulwatch/mill"


def history(subscriber, exchanger="phe"):
    return first_arrivals(subscriber, f"{BASE}/{exchanger}/history")


def wait_for_history(subscriber, count):
    wait_for(lambda: count in history(subscriber), f"result {count}")
    assert history(subscriber) == list(range(1, count + 1))


def test_every_topic_has_its_retain_flag_and_qos_1(tmp_path, broker, subscriber):
    with Gateway(make_site(tmp_path, broker.port)) as gateway:
        gateway.event()
        gateway.publisher.publish_health({"dropped": 0})
        result = gateway.result()
        wait_for(lambda: len({m.topic for m in subscriber.messages}) == 6, "all six topics")
        kept = retained(broker.port)
    assert set(kept) == {f"{BASE}/{name}" for name in ("status", "health", "phe/state", "phe/meta")}
    assert kept[f"{BASE}/status"] == b"online"
    assert strict_json(kept[f"{BASE}/phe/state"]) == result
    assert strict_json(kept[f"{BASE}/phe/meta"])["limit"] == {"r_f": 1.9e-4}
    assert strict_json(kept[f"{BASE}/health"])["mqtt"]["connected"]
    assert subscriber.json(f"{BASE}/phe/history") == [result]
    assert {message.qos for message in subscriber.messages} == {1}
    assert retained(broker.port)[f"{BASE}/status"] == b"offline"


def test_the_will_says_offline_when_the_link_is_cut(tmp_path, broker, subscriber):
    with Relay(broker.port) as relay, Gateway(make_site(tmp_path, relay.port)):
        wait_for(lambda: subscriber.on(f"{BASE}/status"), "online")
        relay.cut()
        wait_for(lambda: len(subscriber.on(f"{BASE}/status")) >= 3, "the reconnection")
    assert subscriber.payloads(f"{BASE}/status")[:3] == [b"online", b"offline", b"online"]


def test_a_late_will_is_put_right(tmp_path, broker, subscriber, monkeypatch):
    monkeypatch.setattr("foulwatch.sinks.json_channel._REPEAT_SECONDS", 0.2)
    with Gateway(make_site(tmp_path, broker.port, "keepalive: 1 s")) as gateway:
        wait_for(lambda: subscriber.on(f"{BASE}/status"), "online")
        subscriber.publish(f"{BASE}/status", b"offline", retain=True)
        wait_for(lambda: retained(broker.port)[f"{BASE}/status"] == b"online", "the correction")
        assert gateway.health()["connects"] == 1


def test_after_a_broker_down_at_boot_state_comes_first_and_holds_only_the_newest(
    tmp_path, broker, subscriber, caplog
):
    caplog.set_level(logging.INFO)
    broker.stop()
    with Gateway(make_site(tmp_path, broker.port)) as gateway:
        gateway.results(300)
        assert "refused" in wait_for(lambda: gateway.health()["error"], "the failure")
        assert gateway.health()["backlog"] == 300
        assert gateway.publisher.alive()
        broker.start()
        wait_for_history(subscriber, 300)
        wait_for(gateway.delivered, "the cursor")
    assert {state["seq"] for state in subscriber.json(f"{BASE}/phe/state")} == {300}
    topics = [message.topic for message in subscriber.messages]
    assert topics.index(f"{BASE}/phe/state") < topics.index(f"{BASE}/phe/history")
    assert sum("connection refused" in record.message for record in caplog.records) == 1
    assert caplog.messages[-1].endswith(": connected")


def test_a_new_state_overtakes_the_backlog(tmp_path, broker, subscriber):
    with Gateway(make_site(tmp_path, broker.port, "catch_up_rate: 1")) as gateway:
        gateway.results(500)
        wait_for(lambda: history(subscriber), "the catching up")
        gateway.result()
        wait_for(lambda: 501 in first_arrivals(subscriber, f"{BASE}/phe/state"), "the new state")
        assert len(history(subscriber)) < 500


def test_catching_up_is_no_faster_than_the_rate(tmp_path, broker):
    gateway = Gateway(make_site(tmp_path, broker.port, "catch_up_rate: 100"))
    gateway.results(150)
    began = time.monotonic()
    with gateway:
        wait_for(gateway.delivered, "the backlog")
    assert time.monotonic() - began > 1.2


def test_the_lowest_rate_still_outruns_a_hundred_exchangers(tmp_path, monkeypatch):
    names = [f"e{number}" for number in range(100)]
    site = make_site(tmp_path, free_port(), "catch_up_rate: 1", exchangers=names, interval="1 s")
    gateway, clock = Gateway(site), [0.0]
    monkeypatch.setattr("foulwatch.sinks.outbox.monotonic", lambda: clock[0])
    backlog = gateway.publisher._backlog("mqtt")
    gateway.results(50, "e0")
    for _second in range(60):
        for name in names:
            gateway.result(name)
        for tick in range(16):
            clock[0] += 1 / 16
            for message in backlog.take(25, woken=tick == 0):
                backlog.settle(message.id)
    assert gateway.delivered()


def test_the_cursor_waits_for_the_oldest_unsettled_message():
    outbox = ListOutbox()
    for seq in (1, 2, 3):
        outbox.add("phe", "history", {"seq": seq})
    backlog = Backlog(outbox, "mqtt", 100)
    assert len(backlog.take(10, woken=True)) == 3
    backlog.settle(2)
    assert outbox.backlog("mqtt") == 3
    backlog.settle(1)
    assert outbox.backlog("mqtt") == 1


def test_retained_topics_return_after_a_broker_has_forgotten_them(tmp_path):
    with (
        Mosquitto(tmp_path, persistence=False) as broker,
        Gateway(make_site(tmp_path, broker.port)) as gateway,
    ):
        gateway.result()
        gateway.publisher.publish_health({})
        wait_for(lambda: len(retained(broker.port)) == 4, "the retained topics")
        before = retained(broker.port)
        broker.restart()
        wait_for(lambda: retained(broker.port).keys() == before.keys(), "their return")
        assert retained(broker.port)[f"{BASE}/phe/state"] == before[f"{BASE}/phe/state"]


def test_a_hung_broker_blocks_no_caller_and_loses_nothing(tmp_path, broker, subscriber):
    with Gateway(make_site(tmp_path, broker.port, "keepalive: 1 s")) as gateway:
        gateway.results(5)
        wait_for(gateway.delivered, "the first results")
        broker.hang()
        gateway.results(200)
        wait_for(lambda: not gateway.health()["connected"], "the hang to be noticed")
        assert gateway.health()["backlog"] == 200
        assert gateway.publisher.alive()
        broker.resume()
        wait_for_history(subscriber, 205)
        assert gateway.health()["refused"] == 0


@pytest.mark.slow
def test_stopping_beside_a_hung_broker_keeps_the_unacknowledged(tmp_path, broker, subscriber):
    site = make_site(tmp_path, broker.port, "keepalive: 1 h")
    with Gateway(site) as gateway:
        wait_for(lambda: subscriber.on(f"{BASE}/phe/meta"), "the greeting")
        broker.hang()
        gateway.results(30)
    assert gateway.outbox.backlog("mqtt") == 30
    broker.resume()
    with Gateway(site, gateway.outbox):
        wait_for_history(subscriber, 30)


@pytest.mark.parametrize("only_311", [None, "connack"])
def test_a_flapping_link_loses_nothing(tmp_path, broker, subscriber, only_311):
    with Relay(broker.port) as relay:
        relay.only_311, relay.cut_after_bytes = only_311, 30_000
        with Gateway(make_site(tmp_path, relay.port)) as gateway:
            gateway.results(120)
            wait_for_history(subscriber, 120)
            assert gateway.health()["connects"] > 2
            assert gateway.health()["refused"] == 0


@pytest.mark.parametrize("manner", ["connack", "close"])
def test_a_broker_without_mqtt_5_needs_no_setting(tmp_path, broker, subscriber, manner):
    with Relay(broker.port) as relay:
        relay.only_311 = manner
        site = make_site(tmp_path, relay.port, "values: true, commands: true")
        probe(site)
        with Gateway(site) as gateway:
            gateway.results(30)
            wait_for_history(subscriber, 30)
    assert "as foulwatch-mill (p2" in broker.log()
    assert "(p5" not in broker.log()


@pytest.mark.parametrize("culprit", ["outbox", "callback"])
def test_a_dead_thread_is_noticed_and_restarted(tmp_path, broker, subscriber, culprit, caplog):
    def crash(*_):
        raise RuntimeError("a bug")

    outbox = ListOutbox()
    publisher = Publisher(make_site(tmp_path, broker.port, "commands: true"), outbox, crash)
    publisher.start()
    try:
        wait_for(lambda: subscriber.on(f"{BASE}/status"), "online")
        if culprit == "outbox":
            outbox.pending = crash
        else:
            command = '{"command": "cleaned", "time": "2020-01-01T00:00:00Z"}'
            subscriber.publish(f"{BASE}/phe/command", command)
        wait_for(lambda: not publisher.alive(), "the thread to die")
        vars(outbox).pop("pending", None)
        outbox.add("phe", "history", {"seq": 1})
        publisher.supervise()
        wait_for_history(subscriber, 1)
        assert publisher.alive()
        assert publisher.health()["restarts"] == 1
        assert any(record.levelno == logging.ERROR for record in caplog.records)
    finally:
        publisher.stop()


def test_reconnecting_and_stopping_leave_no_thread_or_file_open(tmp_path, broker):
    def open_files():
        gc.collect()
        return set(os.listdir("/proc/self/fd"))  # noqa: PTH208

    files, threads = open_files(), set(threading.enumerate())
    with Gateway(make_site(tmp_path, broker.port, "sparkplug: {group: g}")) as gateway:
        for _ in range(3):
            broker.restart()
            gateway.result()
            wait_for(gateway.delivered, "the reconnection")
    wait_for(lambda: set(threading.enumerate()) <= threads, "the threads to end")
    assert len(open_files()) <= len(files)


def test_the_probe_does_not_disturb_a_running_gateway(tmp_path, broker, subscriber):
    site = make_site(tmp_path, broker.port)
    with Gateway(site) as gateway:
        wait_for(lambda: subscriber.on(f"{BASE}/status"), "online")
        probe(site)
        gateway.result()
        wait_for_history(subscriber, 1)
        assert subscriber.payloads(f"{BASE}/status") == [b"online"]
    assert subscriber.json(f"{BASE}/check") == [{"check": True}]
    assert f"{BASE}/check" not in retained(broker.port)


def test_a_stray_nan_leaves_as_null():
    assert strict_json(encode({"a": float("nan"), "b": [float("inf"), 1.5]})) == {
        "a": None,
        "b": [None, 1.5],
    }


def test_what_is_opt_in_is_not_imported_until_asked_for(tmp_path):
    script = (
        "import sys, pathlib; from tests.support.sinks import Gateway, make_site; "
        "Gateway(make_site(pathlib.Path(), 1883)); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert "foulwatch.sinks.publisher" in loaded
    assert not any(word in loaded for word in ("sparkplug", "sinks.commands", "protobuf", "rich"))


def test_exchangers_keep_their_own_order_over_broker_restarts(tmp_path, broker):
    site = make_site(tmp_path, broker.port, exchangers=("a", "Тепло 2"))
    with Subscriber(broker.port) as subscriber, Gateway(site) as gateway:
        for _ in range(3):
            for name in site.exchangers:
                gateway.results(40, name)
            broker.restart()
        wait_for(lambda: 120 in history(subscriber, "Тепло 2"), "the last result")
    assert history(subscriber, "a") == history(subscriber, "Тепло 2") == list(range(1, 121))
