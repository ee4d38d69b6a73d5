"""OPC UA against a real server: samples, logins, outages, and `check` and `scan`."""

import json
import socket
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from foulwatch.commissioning import browse
from foulwatch.commissioning.checks import check_devices, check_signals
from foulwatch.commissioning.inspection import inspect
from foulwatch.errors import InputError
from foulwatch.site import parse_site
from foulwatch.site.tags import OpcUaServer
from foulwatch.sources.opcua.values import Judge
from foulwatch.sources.poller import Poller
from foulwatch.sources.tags import live_tags
from foulwatch_sim import to_yaml
from tests.support.common import run_cli, wait_for
from tests.support.modbus import PLANT, ROW, Polling, serving
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.opcua import NAMESPACE, PASSWORD, Plant, der
from tests.support.tags import SENT, node, on_server, topic
from tests.support.terminal import Running

CODES = ua.StatusCodes
HOUR, DAY = 3600, 86400


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("opcua")) as plant:
        yield plant


@pytest.fixture
def plant(server):
    server.is_open, server.clock_error, server.logins = True, 0.0, []
    for name, value in SENT.items():
        server.set(name, value)
    return server


def first_read(document):
    with Polling(document) as polling:
        return polling.until(lambda sample: not {"no_link", "late"} & {*sample.faults.values()})


def failure(document):
    with Polling(document) as polling:
        return wait_for(lambda: polling.poller.health()["devices"]["dcs"]["last_error"], "an error")


def test_nodes_give_the_samples_that_registers_give(plant):
    plant.set("tenths", 1230)
    places = {
        "hot_in": node("tenths", scale=0.1, offset=0.04),
        "hot_out": {"device": "dcs", "node": f"nsu={NAMESPACE};s=hot_out"},
    }
    assert first_read(on_server(plant.url, places=places)).values == pytest.approx(ROW)


@pytest.mark.parametrize(
    ("value", "status", "fault"),
    [
        (99.0, CODES.BadSensorFailure, "quality"),
        (99.0, CODES.UncertainLastUsableValue, "quality"),
        (99.0, CODES.GoodLocalOverride, "quality"),
        (150.0, 0x600, "over_range"),
        (99.0, CODES.BadUserAccessDenied, "refused"),
        (float("nan"), 0, "sentinel"),
        (-9999, 0, "sentinel"),
        (None, 0, "unreadable"),
        (True, 0, "unreadable"),
        ([1.0, 2.0], 0, "unreadable"),
    ],
)
def test_a_value_that_is_no_reading_is_a_fault_of_that_signal_alone(plant, value, status, fault):
    plant.set("hot_in", value, status=status)
    sample = first_read(on_server(plant.url))
    assert sample.faults == {"hot_in": fault}
    assert sample.values.keys() == ROW.keys() - {"hot_in"}


@pytest.mark.parametrize(
    ("value", "keys", "producing"),
    [(True, {}, 1), ("CIP", {}, 0), (1 << 20, {"bit": 20}, 1), (2, {"values": [3]}, 0)],
)
def test_a_state_may_be_a_flag_a_word_or_a_bit_and_stand_for_months(plant, value, keys, producing):
    plant.set("mode", value, age=90 * DAY)
    document = on_server(plant.url, places={"in_service": node("mode", **keys)})
    assert first_read(document).values["in_service"] == producing


@pytest.mark.parametrize("clock_error", [0, -3 * DAY, 2 * HOUR])
def test_age_is_judged_whatever_the_servers_clock_says(plant, clock_error):
    plant.clock_error = clock_error
    for name, value in SENT.items():
        plant.set(name, value, age=HOUR)
    with Polling(on_server(plant.url, places={"cold_in": node("cold_in", max_age="30 min")})) as p:
        p.until(lambda sample: sample.faults == dict.fromkeys(ROW, "too_old"))
        plant.set("hot_out", SENT["hot_out"])  # the others are then steady, and not lost
        p.until(lambda sample: sample.faults == {"cold_in": "too_old"})
        p.assert_none_wrong()


def test_ages_follow_changes_and_not_the_controllers_clock():
    tags = live_tags(parse_site(to_yaml(on_server("opc.tcp://127.0.0.1"))))
    judge, start = Judge(tags, 300), datetime(2027, 1, 1, tzinfo=UTC)

    def faults(now, stamp, server_time=None, **own):
        def found(name):
            value, at = own.get(name, (SENT[name], stamp))
            return ua.DataValue(value, SourceTimestamp=start + timedelta(seconds=at))

        values = {f"ns=2;s={name}": found(name) for name in SENT}
        read = judge(values, start + timedelta(seconds=server_time or now), now)
        return {name for (_, name), reading in read.items() if reading.fault}

    assert faults(0, -HOUR) == set(SENT)  # old, or from a clock that is behind
    assert faults(1, 1 - HOUR) == set()  # the latter
    assert faults(200, 1 - HOUR, server_time=DAY) == set()  # the server's clock steps
    assert faults(302, 1 - HOUR) == set(SENT)
    assert faults(HOUR, 400 - HOUR) == set(SENT)  # it changed once, early in an outage
    assert faults(2 * HOUR, 9 * DAY) == set()
    assert faults(3 * HOUR, 9 * DAY) == set(SENT)  # a stamp in the future ages too
    late = 20 * DAY
    assert faults(late, late, hot_flow=(0.0, late), cold_in=(20.0, late)) == set()
    assert faults(late + 2 * DAY, late + 2 * DAY, hot_flow=(0.0, late), cold_in=(20.0, late)) == {
        "cold_in"
    }


def test_it_finds_a_server_that_restarts_and_meanwhile_modbus_goes_on(plant):
    with (
        serving() as modbus,
        Polling(on_server(plant.url, modbus, {"hot_in": node("hot_in")})) as polling,
    ):
        polling.whole()
        for _ in range(2):
            plant.stop()
            try:
                polling.until(lambda sample: sample.faults == {"hot_in": "no_link"})
            finally:
                plant.start()
            polling.whole()
        polling.assert_none_wrong()
        assert polling.poller.health()["devices"]["dcs"]["state"] == "ok"


def test_a_hung_server_holds_up_no_register(plant):
    with (
        serving() as modbus,
        Polling(on_server(plant.url, modbus, {"hot_in": node("hot_in")})) as polling,
    ):
        polling.whole()
        over = plant.hang()
        try:
            for _ in range(5):  # all within the one read that waits
                polling.until(lambda sample: sample.faults == {"hot_in": "late"})
        finally:
            over.set()
        polling.whole()


def test_a_server_that_never_answers_times_out():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"opc.tcp://127.0.0.1:{mute.getsockname()[1]}"
        assert failure(on_server(url, timeout="0.1 s")).startswith("no answer in 0.1 s")


def test_it_connects_to_no_endpoint_that_the_server_advertises(plant, monkeypatch):
    monkeypatch.setattr(plant.server.iserver, "match_discovery_endpoint_url", False)
    monkeypatch.setattr(plant.server.iserver, "match_discovery_source_ip", False)
    with socket.create_server(("127.0.0.1", 0)) as elsewhere:
        for endpoint in plant.server.iserver.endpoints:
            url = f"opc.tcp://127.0.0.1:{elsewhere.getsockname()[1]}"
            monkeypatch.setattr(endpoint, "EndpointUrl", url)
        assert not first_read(on_server(plant.url, **plant.security)).faults
        assert browse.browse(OpcUaServer(url=plant.url), None, None).nodes
        elsewhere.setblocking(False)
        with pytest.raises(BlockingIOError):
            elsewhere.accept()


def test_each_login_is_let_in_and_a_wrong_one_is_named(plant, monkeypatch):
    plant.is_open = False
    monkeypatch.setenv("SECRET", PASSWORD)
    user = {"username": "operator", "password_env": "SECRET"}
    holder = {"user_cert": f"{plant.folder}/user.pem", "user_key": f"{plant.folder}/user.key"}
    signed = {"policy": "Aes256_Sha256_RsaPss", "mode": "sign"}
    for keys in user, user | plant.security, holder | plant.security | signed:
        assert not first_read(on_server(plant.url, **keys)).faults
    assert plant.logins == ["operator", "operator", "user.pem"]
    monkeypatch.setenv("SECRET", "wrong")
    assert "check opcua.username and the password" in failure(on_server(plant.url, **user))


def test_a_server_with_another_certificate_is_not_read_nor_told_the_password(plant, monkeypatch):
    monkeypatch.setenv("SECRET", PASSWORD)
    keys = plant.security | {"server_cert": f"{plant.folder}/user.pem", "timeout": "1 s"}
    error = failure(on_server(plant.url, username="operator", password_env="SECRET", **keys))
    assert "opcua.server_cert" in error
    assert plant.logins == []


@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        ("cert", "absent.pem", "devices.dcs: opcua.cert: cannot read"),
        ("server_cert", "client.key", "holds no certificate"),
        ("key", "user.key", "opcua.key is not the key of opcua.cert"),
    ],
)
def test_a_file_that_does_not_load_is_refused_at_the_start(plant, key, name, message):
    document = on_server(plant.url, **plant.security | {key: str(plant.folder / name)})
    with pytest.raises(InputError, match=message):
        Poller(parse_site(to_yaml(document)))


def test_check_names_an_unknown_node_and_a_wrong_unit_among_registers(plant, tmp_path):
    plant.set("fahrenheit", SENT["hot_in"] * 1.8 + 32)
    places = {"hot_in": node("fahrenheit"), "cold_dp": node("absent"), "hot_out": node("hot_out")}
    with serving() as modbus:
        document = on_server(plant.url, modbus, places)
        inspection = inspect(parse_site(to_yaml(document), folder=tmp_path))
    assert [finding.status for finding in check_devices(inspection)] == ["pass", "pass"]
    (seen,) = inspection.exchangers()
    wrong = {f.subject: f for f in check_signals(seen) if f.status != "pass"}
    assert wrong.keys() == {"phe2 hot_in", "phe2 cold_dp"}
    assert "try unit degF" in wrong["phe2 hot_in"].fix
    assert wrong["phe2 cold_dp"].message == "ns=2;s=absent: the server answers BadNodeIdUnknown"


def test_browsing_keeps_to_a_folder_and_to_its_limit(plant, monkeypatch):
    server = OpcUaServer(url=plant.url)
    (one,) = browse.browse(server, "ns=2;s=hot_in", None).nodes
    assert one.value == SENT["hot_in"]
    with pytest.raises(InputError, match="--node: the server has no"):
        browse.browse(server, "ns=2;s=absent", None)
    monkeypatch.setattr(browse, "MOST_NODES", 1)
    listing = browse.browse(server, None, None)
    assert ([n.node for n in listing.nodes], listing.is_whole) == (["ns=2;s=Unit"], False)


@pytest.mark.slow
def test_scan_leads_from_a_closed_server_to_its_nodes(plant, tmp_path, monkeypatch):
    plant.is_open = False
    done = run_cli("scan", plant.url, "--save-cert", tmp_path / "server.der")
    assert done.returncode == 1
    assert "Basic256Sha256 sign_and_encrypt" in done.stdout
    assert "--site" in done.stderr
    assert (tmp_path / "server.der").read_bytes() == der(plant.folder / "server.pem")
    monkeypatch.setenv("SECRET", PASSWORD)
    keys = plant.security | {"server_cert": "server.der"}
    document = on_server(plant.url, username="operator", password_env="SECRET", **keys)
    (site := tmp_path / "site.yaml").write_text(to_yaml(document))
    nodes = json.loads(run_cli("scan", "dcs", "--site", site, "--json").stdout)["nodes"]
    listed = {n["node"]: (n["path"], n["value"], n["status"]) for n in nodes}
    assert listed["ns=2;s=hot_in"] == (["Unit", "hot_in"], SENT["hot_in"], "Good")


@pytest.mark.slow
def test_the_daemon_makes_good_results_from_all_three_kinds_of_source(plant, tmp_path):
    with serving() as modbus, Mosquitto(tmp_path) as broker, Subscriber(broker.port) as client:
        places = {"hot_in": node("hot_in"), "cold_in": topic("cold_in", max_age="off")}
        document = on_server(plant.url, modbus, places) | {"interval": "0.5 s"}
        document["mqtt"] = {"host": "127.0.0.1", "port": broker.port}
        document["devices"]["uns"] = {"mqtt": dict(document["mqtt"])}
        client.publish("plant/cold_in", SENT["cold_in"], retain=True)
        (site := tmp_path / "site.yaml").write_text(to_yaml(document))

        def good():
            results = client.json(f"foulwatch/sim/{PLANT.name}/history")
            return [result for result in results if result.get("quality") == "good"]

        with Running("run", site):
            readings = wait_for(good, "a good result")[0]["readings"]
            checks = json.loads(run_cli("check", site, "--json").stdout)
        assert readings == pytest.approx(ROW, rel=1e-4)
        assert checks["ok"]
