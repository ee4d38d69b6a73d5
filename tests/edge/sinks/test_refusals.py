"""A message that the broker will not take is reported and passed; no other ever is."""

import pytest

from foulwatch.errors import FoulwatchError
from foulwatch.sinks import probe
from foulwatch.sinks.delivery import STRIKES
from tests.support.common import wait_for
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.sinks import Gateway, Relay, first_arrivals, make_site

HISTORY, EVENT = "foulwatch/mill/phe/history", "foulwatch/mill/phe/event"


def passes_one_bad_event(site, subscriber, text):
    gateway = Gateway(site)
    gateway.results(3)
    gateway.event(text)
    gateway.results(3)
    with gateway:
        wait_for(gateway.delivered, "the outbox to empty")
        gateway.publisher.publish_health({})

        def reported():
            return subscriber.json("foulwatch/mill/health")

        health = wait_for(reported, "the report")[-1]["mqtt"]
    assert first_arrivals(subscriber, HISTORY) == [1, 2, 3, 4, 5, 6]
    assert health["refused"] == 1
    assert health["last_refused"].startswith(EVENT)


@pytest.mark.parametrize(
    ("limit", "only_311"),
    [("max_packet_size", None), ("max_packet_size", "connack"), ("message_size_limit", None)],
)
def test_an_oversized_message(tmp_path, limit, only_311, caplog):
    with (
        Mosquitto(tmp_path, config=f"{limit} 4000") as broker,
        Subscriber(broker.port) as subscriber,
        Relay(broker.port) as relay,
    ):
        relay.only_311 = only_311
        passes_one_bad_event(make_site(tmp_path, relay.port), subscriber, "x" * 5000)
    assert f"refused a message on {EVENT}" in caplog.text


def test_a_topic_barred_by_the_access_rules(tmp_path):
    with (
        Mosquitto(tmp_path, acl=f"topic deny {EVENT}\ntopic readwrite #") as broker,
        Subscriber(broker.port) as subscriber,
    ):
        passes_one_bad_event(make_site(tmp_path, broker.port), subscriber, "Cleaned.")


def test_a_refused_last_message_is_passed_too(tmp_path):
    with (
        Mosquitto(tmp_path, acl=f"topic deny {EVENT}\ntopic readwrite #") as broker,
        Gateway(make_site(tmp_path, broker.port)) as gateway,
    ):
        gateway.event()
        wait_for(gateway.delivered, "the refusal")
        assert "not authorized" in gateway.health()["last_refused"]


@pytest.mark.slow
def test_a_message_that_is_never_acknowledged(tmp_path, broker, subscriber, monkeypatch):
    monkeypatch.setattr("foulwatch.sinks.delivery.STRIKES", 1)
    with Relay(broker.port) as relay:
        relay.swallow = b"poison"
        passes_one_bad_event(
            make_site(tmp_path, relay.port, "keepalive: 2 s"), subscriber, "poison"
        )


@pytest.mark.slow
def test_a_broker_that_hangs_up_on_a_whole_topic_does_not_starve_the_others(
    tmp_path, broker, subscriber
):
    with Relay(broker.port) as relay:
        relay.cut_on = b"barred/history"
        gateway = Gateway(make_site(tmp_path, relay.port, exchangers=("barred", "phe")))
        for _ in range(20):
            gateway.result("barred")
            gateway.result()
        with gateway:
            wait_for(gateway.delivered, "the outbox to empty")
            assert gateway.health()["refused"] == 20
            assert gateway.health()["connects"] < 2 * 20
        wait_for(lambda: 20 in first_arrivals(subscriber, HISTORY), "the last result")
    assert first_arrivals(subscriber, HISTORY) == list(range(1, 21))


def test_a_retained_topic_that_ends_the_connection_does_not_block_history(
    tmp_path, broker, subscriber
):
    with Relay(broker.port) as relay:
        relay.cut_on = b"phe/meta"
        with Gateway(make_site(tmp_path, relay.port)) as gateway:
            gateway.results(5)
            wait_for(lambda: 5 in first_arrivals(subscriber, HISTORY), "the history")
            assert gateway.health()["last_refused"].startswith("foulwatch/mill/phe/meta")


def test_a_broker_that_refuses_everything_costs_no_message(tmp_path):
    with Mosquitto(tmp_path, acl="topic read #") as broker, Subscriber(broker.port) as subscriber:
        site = make_site(tmp_path, broker.port)
        with pytest.raises(FoulwatchError, match=r"not authorized.*foulwatch/mill/#"):
            probe(site)
        with Gateway(site) as gateway:
            gateway.results(50)
            wait_for(lambda: gateway.health()["connects"] > 3, "several attempts")
            wait_for(lambda: "access rules" in (gateway.health()["error"] or ""), "the reason")
            assert gateway.health()["backlog"] == 50
            broker.acl = "topic readwrite #"
            broker.restart()
            wait_for(lambda: 50 in first_arrivals(subscriber, HISTORY), "the backlog")
    assert first_arrivals(subscriber, HISTORY) == list(range(1, 51))


def test_a_link_that_always_fails_at_the_same_message_convicts_nothing(
    tmp_path, broker, subscriber
):
    with Relay(broker.port) as relay:
        relay.cut_after_bytes = 3000
        with Gateway(make_site(tmp_path, relay.port)) as gateway:
            gateway.event("x" * 3000)
            wait_for(lambda: gateway.health()["connects"] > 3 * STRIKES, "many attempts")
            assert (gateway.health()["backlog"], gateway.health()["refused"]) == (1, 0)
            relay.cut_after_bytes = None
            wait_for(lambda: subscriber.on(EVENT), "the event")


def test_the_probe_finds_a_size_limit_too_low_for_a_result(tmp_path):
    with (
        Mosquitto(tmp_path, config="max_packet_size 500") as broker,
        pytest.raises(FoulwatchError, match="too large"),
    ):
        probe(make_site(tmp_path, broker.port))
