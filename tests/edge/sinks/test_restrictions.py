"""The gateway goes without what a strict broker bars, and `check` tells of it beforehand."""

import json

import pytest

from foulwatch.errors import FoulwatchError
from foulwatch.sinks import probe
from foulwatch.sinks.connection import Connection
from foulwatch.sinks.restrictions import NO_QOS, NO_RETAIN
from tests.support.common import wait_for
from tests.support.mqtt import Mosquitto, Subscriber, retained
from tests.support.sinks import (
    Gateway,
    Relay,
    connect_flags,
    first_arrivals,
    is_retained_publish,
    is_subscribe,
    make_site,
)

BASE = "foulwatch/mill"
EVERYTHING = "values: [k_f], commands: true, sparkplug: {group: g}"
HOSTED = "sparkplug: {group: g, primary_host: scada}"


@pytest.fixture(autouse=True)
def short_echo(monkeypatch):
    monkeypatch.setattr("foulwatch.sinks.check._ECHO_SECONDS", 0.7)


def delivers(gateway, subscriber, count=5):
    last = gateway.results(count)[-1]["seq"]
    wait_for(gateway.delivered, "the cursor")
    expected = list(range(1, last + 1))
    wait_for(lambda: first_arrivals(subscriber, f"{BASE}/phe/history") == expected, "the results")


def retained_will(packet):
    return connect_flags(packet) & 0x20


@pytest.mark.parametrize(
    ("config", "only_311", "bars", "restriction"),
    [
        ("retain_available false", None, None, NO_RETAIN),
        ("retain_available false", "connack", None, NO_RETAIN),
        ("", None, is_retained_publish, NO_RETAIN),
        ("", "close", lambda p: retained_will(p) or is_retained_publish(p), NO_RETAIN),
        ("max_qos 0", None, None, NO_QOS),
    ],
    ids=["stated", "3.1.1", "hangs up on publish", "hangs up on will", "qos"],
)
def test_a_broker_that_offers_less(tmp_path, caplog, config, only_311, bars, restriction):
    with (
        Mosquitto(tmp_path, config=config) as broker,
        Subscriber(broker.port) as subscriber,
        Relay(broker.port) as relay,
    ):
        relay.only_311, relay.bars = only_311, bars
        site = make_site(tmp_path, relay.port, EVERYTHING)
        assert probe(site) == [restriction]
        with Gateway(site) as gateway:
            delivers(gateway, subscriber)
            wait_for(lambda: subscriber.on("spBv1.0/g/DBIRTH/#"), "the birth")
            assert subscriber.json(f"{BASE}/phe/state")[-1]["seq"] == 5
            assert subscriber.payloads(f"{BASE}/status")[-1] == b"online"
            health = gateway.health()
            assert (health["restrictions"], health["refused"]) == ([restriction], 0)
        wait_for(lambda: subscriber.payloads(f"{BASE}/status")[-1] == b"offline", "the farewell")
    assert caplog.messages.count(restriction) == 1


def test_without_retained_messages_a_newcomer_still_learns_everything(tmp_path, monkeypatch):
    monkeypatch.setattr("foulwatch.sinks.json_channel._REPEAT_SECONDS", 0.2)
    with (
        Mosquitto(tmp_path, config="retain_available false") as broker,
        Gateway(make_site(tmp_path, broker.port, "keepalive: 1 s")) as gateway,
    ):
        gateway.result()
        wait_for(gateway.delivered, "the result")
        wanted = {f"{BASE}/{kind}" for kind in ("status", "phe/meta", "phe/state")}
        with Subscriber(broker.port) as newcomer:
            wait_for(lambda: {m.topic for m in newcomer.messages} == wanted, "the repeats")
        broker.config = ""
        broker.restart()
        wait_for(lambda: retained(broker.port).keys() == wanted, "retained messages")
        assert gateway.health()["restrictions"] == []


@pytest.mark.parametrize("only_311", [None, "connack"])
def test_a_barred_subscription_costs_only_the_commands(tmp_path, broker, subscriber, only_311):
    with Relay(broker.port) as relay:
        relay.only_311, relay.bars = only_311, is_subscribe
        site = make_site(tmp_path, relay.port, "commands: true")
        with pytest.raises(FoulwatchError, match=r"subscription to foulwatch/mill/\+/command"):
            probe(site)
        with Gateway(site) as gateway:
            delivers(gateway, subscriber)
            assert "no command is heard" in gateway.health()["restrictions"][0]
            relay.bars = None
            relay.cut()
            wait_for(lambda: not gateway.health()["restrictions"], "the subscription")


@pytest.mark.parametrize("failures", range(1, 6))
@pytest.mark.parametrize("packet_type", [1, 3], ids=["connect", "publish"])
def test_a_link_that_fails_for_a_while_is_no_restriction(
    tmp_path, broker, subscriber, packet_type, failures
):
    left = iter(range(failures, 0, -1))
    with Relay(broker.port) as relay:
        relay.bars = lambda packet: packet[0] >> 4 == packet_type and next(left, 0)
        with Gateway(make_site(tmp_path, relay.port)) as gateway:
            delivers(gateway, subscriber)
            assert gateway.health()["restrictions"] == []
            assert retained(broker.port)[f"{BASE}/status"] == b"online"
    assert "(p5" in [line for line in broker.log().splitlines() if "as foulwatch-mill" in line][-1]


@pytest.mark.parametrize(
    "barred",
    [
        *(f"{BASE}/{kind}" for kind in ("status", "health")),
        *(f"{BASE}/e11/{kind}" for kind in ("history", "event", "state", "meta", "value/k_f")),
        *(f"spBv1.0/g/{kind}/mill" for kind in ("NBIRTH", "NDEATH")),
        *(f"spBv1.0/g/{kind}/mill/e11" for kind in ("DBIRTH", "DDATA", "DDEATH")),
    ],
)
def test_check_finds_any_one_barred_topic(tmp_path, barred):
    with Mosquitto(tmp_path, acl=f"topic deny {barred}\ntopic readwrite #") as broker:
        site = make_site(tmp_path, broker.port, EVERYTHING, exchangers=("e10", "e11"))
        with pytest.raises(FoulwatchError, match=f"on {barred}: not authorized"):
            probe(site)


@pytest.mark.parametrize("delivers_offers", [False, True])
def test_check_reaches_no_subscriber_of_the_daemon(
    tmp_path, broker, subscriber, monkeypatch, delivers_offers
):
    if delivers_offers:
        monkeypatch.setattr(Connection, "offer", Connection.deliver)
    site = make_site(tmp_path, broker.port, EVERYTHING, exchangers=[f"e{n}" for n in range(8)])
    assert probe(site) == []
    broker.restart()
    assert retained(broker.port) == {}
    heard = {
        m.topic for m in subscriber.messages if not m.topic.startswith(("test/", BASE + "/ch"))
    }
    assert heard <= {"spBv1.0/g/NCMD/mill", "spBv1.0/g/CHECK/mill"}


def test_the_test_command_is_not_counted_by_a_running_gateway(tmp_path, broker, subscriber):
    site = make_site(tmp_path, broker.port, EVERYTHING)
    with Gateway(site) as gateway:
        delivers(gateway, subscriber)
        probe(site)
        delivers(gateway, subscriber)
        assert gateway.health()["commands"]["ignored"] == 0
        assert len(subscriber.on("spBv1.0/g/NBIRTH/mill")) == 1


def test_check_tries_sparkplug_for_a_user_that_may_not_read(tmp_path):
    with Mosquitto(tmp_path, acl="topic write foulwatch/#") as broker:
        assert probe(make_site(tmp_path, broker.port)) == []
        (warning,) = probe(make_site(tmp_path, broker.port, "commands: true"))
        assert "did not come back" in warning
        with pytest.raises(FoulwatchError, match="for Sparkplug"):
            probe(make_site(tmp_path, broker.port, "sparkplug: {group: g}"))


@pytest.mark.parametrize(("open_", "doubted"), [("foulwatch", "Sparkplug"), ("spBv1.0", "results")])
def test_check_doubts_a_3_1_1_broker_that_discards_in_silence(tmp_path, open_, doubted):
    rules = f"topic readwrite {open_}/#\ntopic read #"
    with Mosquitto(tmp_path, acl=rules) as broker, Relay(broker.port) as relay:
        relay.only_311 = "connack"
        assert f"discard {doubted}" in probe(make_site(tmp_path, relay.port, EVERYTHING))[0]


def test_check_finds_a_size_limit_too_low_for_a_birth(tmp_path):
    with Mosquitto(tmp_path, config="max_packet_size 2500") as broker:
        assert probe(make_site(tmp_path, broker.port)) == []
        with pytest.raises(FoulwatchError, match="BIRTH/mill: too large"):
            probe(make_site(tmp_path, broker.port, EVERYTHING))


def test_check_listens_for_the_primary_host(tmp_path, broker, subscriber):
    site = make_site(tmp_path, broker.port, HOSTED)
    with pytest.raises(FoulwatchError, match="check primary_host"):
        probe(site)
    for online, warnings in (False, 1), (True, 0):
        state = json.dumps({"online": online, "timestamp": 1})
        subscriber.publish("spBv1.0/STATE/scada", state, retain=True)
        assert len(probe(site)) == warnings
