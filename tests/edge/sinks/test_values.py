"""The plain-value topics."""

from foulwatch.records import RESULT_FIELDS
from foulwatch.sinks.connection import connect
from tests.support.common import wait_for
from tests.support.mqtt import retained
from tests.support.sinks import Gateway, make_site

VALUE = "foulwatch/mill/phe/value/"


def standing(broker):
    kept = retained(broker.port).items()
    return {t.removeprefix(VALUE): text.decode() for t, text in kept if t.startswith(VALUE)}


def publish(gateway, **fields):
    gateway.result(**fields)
    wait_for(gateway.delivered, "the result")
    gateway.event()  # its acknowledgement shows that the values before it have arrived
    wait_for(gateway.delivered, "the event")


def test_they_are_off_by_default(tmp_path, broker):
    with Gateway(make_site(tmp_path, broker.port)) as gateway:
        publish(gateway)
        assert standing(broker) == {}


def test_no_estimate_stands_when_the_quality_is_bad(tmp_path, broker, subscriber):
    carried_on = {"r_f_trend": 9e-5, "time_to_clean_h": 40.0, "operating_h": 7.5}
    with Gateway(make_site(tmp_path, broker.port, "values: true")) as gateway:
        publish(gateway, k_f=2100.5, alarms=["clean_soon", "clean_due"], **carried_on)
        good = standing(broker)
        publish(gateway, quality="bad", reasons=["stopped"], k_f=None, r_f=None, **carried_on)
        bad = standing(broker)
        wait_for(lambda: subscriber.payloads(f"{VALUE}k_f")[-1] == b"", "the live blank")
    assert (good["k_f"], good["r_f_trend"]) == ("2100.5", "9e-05")
    assert good["alarms"] == "clean_soon;clean_due"
    assert (bad["quality"], bad["reasons"], bad["operating_h"]) == ("bad", "stopped", "7.5")
    assert not bad.keys() & {"k_f", "r_f", "r_f_trend", "time_to_clean_h"}
    assert {m.topic.removeprefix(VALUE) for m in subscriber.on(f"{VALUE}+")} == set(RESULT_FIELDS)


def test_only_the_fields_listed_are_sent_and_a_stop_clears_them(tmp_path, broker):
    with Gateway(make_site(tmp_path, broker.port, "values: [k_f, quality]")) as gateway:
        publish(gateway)
        assert standing(broker) == {"k_f": "2001.0", "quality": "good"}
    assert standing(broker) == {}


def test_a_start_clears_what_a_crashed_run_left(tmp_path, broker, subscriber):
    subscriber.publish(f"{VALUE}k_f", "1999", retain=True)
    with Gateway(make_site(tmp_path, broker.port, "values: [k_f]")):
        wait_for(lambda: standing(broker) == {}, "the old value to go")


def test_an_mqtt_5_broker_is_told_when_to_forget_them(tmp_path, broker):
    site = make_site(tmp_path, broker.port, "values: [k_f]", interval="10 s")
    expiries = []
    with Gateway(site) as gateway:
        publish(gateway)
        reader = connect(site.mqtt, "reader")
        reader._client.on_message = lambda _client, _data, message: expiries.append(
            message.properties.MessageExpiryInterval
        )
        reader.subscribe(f"{VALUE}k_f")
        reader.wait_until(lambda: expiries)
        reader.close()
    assert 0 < expiries[0] <= 90
