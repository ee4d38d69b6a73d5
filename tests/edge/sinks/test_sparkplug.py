"""Sparkplug B through mosquitto, decoded by pysparkplug."""

import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from foulwatch.sinks.sparkplug import payload as ours
from foulwatch.sinks.sparkplug.session import BirthDeathSequence
from tests.support.common import wait_for
from tests.support.mqtt import Mosquitto, Subscriber, retained
from tests.support.sinks import START, Gateway, Relay, connect_flags, is_subscribe, make_site

if os.environ.get("FOULWATCH_REQUIRE_TOOLS"):
    import pysparkplug as psp
else:
    psp = pytest.importorskip("pysparkplug", reason="pip install --no-deps pysparkplug")
Payload = psp._protobuf.Payload

KEYS = "sparkplug: {group: plant}"
HOSTED = "sparkplug: {group: plant, primary_host: scada}"
NCMD = "spBv1.0/plant/NCMD/mill"


def received(subscriber, kind):
    decoder = psp.MessageType(kind).payload
    return [decoder.decode(raw) for raw in subscriber.payloads(f"spBv1.0/plant/{kind}/#")]


def values(payload):
    return {metric.name: metric.value for metric in payload.metrics}


def properties(raw, name):
    (metric,) = [metric for metric in Payload.FromString(raw).metrics if metric.name == name]
    pairs = zip(metric.properties.keys, metric.properties.values, strict=True)
    return {key: (value.type, getattr(value, value.WhichOneof("value"))) for key, value in pairs}


def kinds(subscriber):
    return [m.topic.split("/")[2] for m in subscriber.on("spBv1.0/plant/#") if m.topic != NCMD]


def bd_seqs(subscriber, kind):
    payloads = map(Payload.FromString, subscriber.payloads(f"spBv1.0/plant/{kind}/mill"))
    return [m.long_value for payload in payloads for m in payload.metrics if m.name == "bdSeq"]


def result_seqs(subscriber, *, historical):
    metrics = [metric for data in received(subscriber, "DDATA") for metric in data.metrics]
    return [m.value for m in metrics if m.name == "seq" and m.is_historical == historical]


def command(name="Node Control/Rebirth", value=True):
    metric = psp.Metric(1, name, psp.DataType.BOOLEAN, value=value)
    return psp.NCmd(1, (metric,)).encode(include_dtypes=True)


def host_says(subscriber, online, timestamp):
    state = json.dumps({"online": online, "timestamp": timestamp})
    subscriber.publish("spBv1.0/STATE/scada", state, retain=True)


def born(subscriber, times=1):
    wait_for(lambda: kinds(subscriber).count("DBIRTH") >= times, f"birth {times}")


def send(gateway, subscriber, **fields):
    seq = gateway.result(**fields)["seq"]
    wait_for(lambda: seq in result_seqs(subscriber, historical=False), "the data")
    return subscriber.payloads("spBv1.0/plant/DDATA/mill/phe")[-1]


@pytest.mark.parametrize("only_311", [None, "connack"])
def test_a_session_from_birth_to_death(tmp_path, broker, subscriber, only_311):
    with Relay(broker.port) as relay:
        relay.only_311 = only_311
        with Gateway(make_site(tmp_path, relay.port, KEYS)) as gateway:
            born(subscriber)
            send(gateway, subscriber, clean_by=START + 3600, alarms=["clean_soon"])
        wait_for(lambda: "NDEATH" in kinds(subscriber), "the death")
    assert kinds(subscriber)[:5] == ["NBIRTH", "DBIRTH", "DDATA", "DDEATH", "NDEATH"]
    (node,), (device,), (data,), (death,) = (received(subscriber, k) for k in kinds(subscriber)[:4])
    assert [node.seq, device.seq, data.seq, death.seq] == [0, 1, 2, 3]
    assert (values(node)["bdSeq"], values(node)["Node Control/Rebirth"]) == (0, False)
    assert node.metrics[0].datatype == psp.DataType.INT64
    assert all(metric.is_null for metric in device.metrics)
    assert all(metric.datatype == device.get_dtype(metric.name) for metric in data.metrics)
    assert (values(data)["k_f"], values(data)["alarms"]) == (2001.0, "clean_soon")
    assert values(data)["clean_by"].timestamp() == START + 3600
    assert {metric.timestamp for metric in data.metrics} == {(START + 60) * 1000}
    assert received(subscriber, "NDEATH")[0].bd_seq_metric.value == 0
    assert not Payload.FromString(subscriber.payloads("spBv1.0/+/NDEATH/+")[0]).HasField("seq")
    assert [message.qos for message in subscriber.on("spBv1.0/#")][:5] == [0, 0, 0, 0, 1]
    assert not any(topic.startswith("spBv1.0") for topic in retained(broker.port))


def test_units_quality_and_report_by_exception(tmp_path, broker, subscriber):
    with Gateway(make_site(tmp_path, broker.port, KEYS)) as gateway:
        born(subscriber)
        good = send(gateway, subscriber, k_f=2000.0, r_f_trend=1e-4)
        uncertain = send(gateway, subscriber, k_f=2000.0, r_f_trend=1e-4, quality="uncertain")
        bad = send(gateway, subscriber, k_f=None, r_f_trend=1e-4, quality="bad")
    birth = subscriber.payloads("spBv1.0/plant/DBIRTH/mill/phe")[0]
    assert properties(birth, "k_f") == {"engUnit": (12, "W/m2K"), "Quality": (3, 0)}
    qualities = [properties(raw, "k_f")["Quality"] for raw in (good, uncertain, bad)]
    assert qualities == [(3, 192), (3, 500), (3, 0)]
    last = values(psp.DData.decode(bad))
    assert (last["k_f"], last["r_f_trend"]) == (None, None)
    assert "cycle" not in last


def test_bd_seq_rises_with_each_connection_and_restart_and_the_will_follows(
    tmp_path, broker, subscriber
):
    with Relay(broker.port) as relay:
        site = make_site(tmp_path, relay.port, KEYS)
        site.state_dir.mkdir()
        with Gateway(site):
            for births in (1, 2):
                born(subscriber, births)
                relay.cut()
            born(subscriber, 3)
        with Gateway(site):
            born(subscriber, 4)
            assert bd_seqs(subscriber, "NBIRTH") == [0, 1, 2, 3]
            assert list(dict.fromkeys(bd_seqs(subscriber, "NDEATH"))) == [0, 1, 2]


def test_bd_seq_wraps_and_a_newer_file_is_left_alone(tmp_path):
    path = tmp_path / "sparkplug.json"
    assert [BirthDeathSequence(path).take() for _ in range(258)][-3:] == [255, 0, 1]
    path.write_text("damaged")
    assert BirthDeathSequence(path).take() == 0
    path.write_text('{"version": 2}')
    assert BirthDeathSequence(path).take() == 0
    assert path.read_text() == '{"version": 2}'


def test_the_backlog_is_historical_and_seq_wraps(tmp_path, broker, subscriber):
    gateway = Gateway(make_site(tmp_path, broker.port, KEYS))
    gateway.event()
    gateway.results(300)
    with gateway:
        born(subscriber)
        send(gateway, subscriber)
        wait_for(gateway.delivered, "the backlog")
    wait_for(lambda: "NDEATH" in kinds(subscriber), "the end")
    data = received(subscriber, "DDATA")
    assert values(received(subscriber, "DBIRTH")[0])["k_f"] == 2300.0
    assert result_seqs(subscriber, historical=True) == list(range(1, 301))
    assert result_seqs(subscriber, historical=False) == [301]
    assert [payload.seq for payload in data] == [(2 + i) % 256 for i in range(302)]
    (event,) = data[0].metrics
    assert event.is_historical
    assert json.loads(event.value)["kind"] == "cleaning"


def test_rebirth_repeats_the_births_with_current_values(tmp_path, broker, subscriber):
    subscriber.publish(NCMD, command(), retain=True)
    with Gateway(make_site(tmp_path, broker.port, KEYS)) as gateway:
        born(subscriber)
        for other in (b"\xff\xff", command(value=False), command("Node Control/Reboot")):
            subscriber.publish(NCMD, other)
        send(gateway, subscriber)
        wait_for(gateway.delivered, "a round trip")
        subscriber.publish(NCMD, command())
        born(subscriber, 2)
        send(gateway, subscriber)
        assert kinds(subscriber) == ["NBIRTH", "DBIRTH", "DDATA"] * 2
    assert bd_seqs(subscriber, "NBIRTH") == [0, 0]
    assert [birth.seq for birth in received(subscriber, "NBIRTH")] == [0, 0]
    assert values(received(subscriber, "DBIRTH")[1])["k_f"] == 2001.0


def test_the_node_lives_only_while_its_primary_host_does(tmp_path, broker, subscriber):
    with Gateway(make_site(tmp_path, broker.port, HOSTED)) as gateway:

        def node():
            return gateway.health()["sparkplug"]

        wait_for(lambda: node()["connected"], "the connection")
        for noise in (b"ONLINE", b"[]", b'{"online": "true", "timestamp": 1}', b"[" * 9999):
            subscriber.publish("spBv1.0/STATE/scada", noise)
        gateway.results(3)
        wait_for(lambda: gateway.health()["backlog"] == 0, "the JSON side, which does not wait")
        assert (kinds(subscriber), node()["backlog"]) == ([], 3)

        host_says(subscriber, True, 2000)
        wait_for(gateway.delivered, "the backlog")
        host_says(subscriber, False, 1000)
        send(gateway, subscriber)
        wait_for(gateway.delivered, "a round trip")
        assert "NDEATH" not in kinds(subscriber)

        host_says(subscriber, False, 2000)
        wait_for(lambda: node()["connects"] == 2, "the reconnection")
        gateway.results(2)
        assert not node()["born"]
        host_says(subscriber, True, 3000)
        wait_for(lambda: 6 in result_seqs(subscriber, historical=True), "what the host missed")
        assert set(bd_seqs(subscriber, "NDEATH")) == {0}
    assert result_seqs(subscriber, historical=True) == [1, 2, 3, 5, 6]
    assert bd_seqs(subscriber, "NBIRTH") == [0, 1]


@pytest.mark.parametrize("second_outage", [False, True])
def test_a_host_that_was_only_a_retained_state_gets_what_it_missed(
    tmp_path, broker, subscriber, second_outage
):
    host_says(subscriber, True, 1000)
    with Relay(broker.port) as relay, Gateway(make_site(tmp_path, relay.port, HOSTED)) as gateway:
        born(subscriber)
        for _ in range(3):
            send(gateway, subscriber)
        wait_for(gateway.delivered, "the cursor")
        if second_outage:
            relay.cut_after_bytes = 1
            relay.cut()
            wait_for(lambda: not gateway.health()["sparkplug"]["connected"], "the outage")
        host_says(subscriber, True, 2000)
        relay.cut_after_bytes = None
        wait_for(lambda: result_seqs(subscriber, historical=True) == [1, 2, 3], "the resending")
        assert kinds(subscriber)[-5:] == ["NBIRTH", "DBIRTH", "DDATA", "DDATA", "DDATA"]
        host_says(subscriber, True, 2000)
        send(gateway, subscriber)
        assert kinds(subscriber).count("NBIRTH") == 2
        assert result_seqs(subscriber, historical=True) == [1, 2, 3]


def test_resending_goes_on_after_a_cut(tmp_path, broker, subscriber):
    host_says(subscriber, True, 1000)
    with Relay(broker.port) as relay, Gateway(make_site(tmp_path, relay.port, HOSTED)) as gateway:
        born(subscriber)
        send(gateway, subscriber)
        wait_for(gateway.delivered, "the cursor")
        relay.cut_on = b"DDATA"
        host_says(subscriber, True, 2000)
        born(subscriber, 3)
        relay.cut_on = None
        wait_for(lambda: result_seqs(subscriber, historical=True) == [1], "the resending")


@pytest.mark.parametrize(("manner", "bd_seq"), [("connack", 0), ("close", 1)])
def test_every_connect_has_a_will_and_a_trial_ends_in_a_death(
    tmp_path, broker, subscriber, manner, bd_seq
):
    with Relay(broker.port) as relay:
        relay.only_311, relay.recording = manner, True
        with Gateway(make_site(tmp_path, relay.port, KEYS)):
            born(subscriber)
            assert bd_seqs(subscriber, "NDEATH") == list(range(bd_seq))
    assert bd_seqs(subscriber, "NBIRTH") == [bd_seq]
    assert {connect_flags(p) & 0x24 for p in relay.packets if b"-sparkplug" in p} == {0x04}


@pytest.mark.parametrize("only_311", [None, "connack"])
def test_stopping_while_the_host_is_away_leaves_a_death(tmp_path, broker, subscriber, only_311):
    with Relay(broker.port) as relay:
        relay.only_311 = only_311
        with Gateway(make_site(tmp_path, relay.port, HOSTED)):
            wait_for(lambda: "as foulwatch-mill-sparkplug" in broker.log(), "the connection")
            wait_for(lambda: subscriber.on("foulwatch/mill/phe/meta"), "the greeting")
        wait_for(lambda: kinds(subscriber), "the death")
    assert set(kinds(subscriber)) == {"NDEATH"}


def test_a_barred_ncmd_costs_only_the_rebirth_request(tmp_path, broker, subscriber):
    with Relay(broker.port) as relay:
        relay.bars = is_subscribe
        with Gateway(make_site(tmp_path, relay.port, KEYS)) as gateway:
            born(subscriber)
            send(gateway, subscriber)
            wait_for(gateway.delivered, "the cursor")
            assert NCMD in gateway.health()["sparkplug"]["restrictions"][0]


def test_a_barred_state_keeps_the_backlog_until_it_is_allowed(tmp_path, broker, subscriber):
    host_says(subscriber, True, 1000)
    with Relay(broker.port) as relay:
        relay.bars = lambda packet: is_subscribe(packet) and b"STATE" in packet
        with Gateway(make_site(tmp_path, relay.port, HOSTED)) as gateway:
            gateway.result()
            reasons = wait_for(lambda: gateway.health()["sparkplug"]["restrictions"], "the reason")
            assert "STATE/scada" in reasons[0]
            assert gateway.health()["sparkplug"]["backlog"] == 1
            relay.bars = None
            wait_for(gateway.delivered, "the backlog")
            assert gateway.health()["sparkplug"]["restrictions"] == []


def test_what_a_dying_link_swallowed_is_sent_again(tmp_path, broker, subscriber):
    with Relay(broker.port) as relay, Gateway(make_site(tmp_path, relay.port, KEYS)) as gateway:
        born(subscriber)
        relay.cut_on = b"DDATA"
        gateway.result()
        born(subscriber, 2)
        assert gateway.health()["sparkplug"]["backlog"] == 1
        relay.cut_on = None
        wait_for(lambda: result_seqs(subscriber, historical=True) == [1], "the second sending")


def test_an_oversized_event_is_reported_and_leaves_no_gap_in_seq(tmp_path):
    with (
        Mosquitto(tmp_path, config="max_packet_size 8000") as broker,
        Subscriber(broker.port) as subscriber,
        Gateway(make_site(tmp_path, broker.port, KEYS)) as gateway,
    ):
        born(subscriber)
        gateway.event("x" * 9000)
        wait_for(gateway.delivered, "the refusal")
        assert psp.DData.decode(send(gateway, subscriber)).seq == 2
        assert gateway.health()["sparkplug"]["refused"] == 1


@given(st.floats(allow_nan=False), st.integers(-(2**63), 2**63 - 1), st.text(), st.booleans())
def test_every_value_survives_the_independent_decoder(real, whole, text, flag):
    sent = {"DOUBLE": real, "INT64": whole, "STRING": text, "BOOLEAN": flag}
    metrics = [ours.Metric(name, ours.DataType[name], value) for name, value in sent.items()]
    encoded = ours.encode_payload(metrics, seq=255, sent_ms=2**40, measured_ms=0)
    assert values(psp.DData.decode(encoded)) == sent


@given(st.binary(max_size=60), st.integers(0, len(command()) - 1))
def test_a_damaged_command_asks_for_nothing(noise, length):
    assert ours.asks_for_rebirth(command())
    assert not ours.asks_for_rebirth(noise)
    assert not ours.asks_for_rebirth(command()[:length])
