"""The `mqtt` section of the site file."""

import pytest

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.sinks import probe
from foulwatch.site import parse_site
from tests.support.common import free_port
from tests.support.sinks import make_site, site_text


def settings(keys):
    return parse_site(site_text(1, keys).replace("port: 1,", "")).mqtt


@pytest.mark.parametrize("tls", ["true", "", "{}", "{ca: ca.pem}"])
def test_any_mention_of_tls_turns_it_on_verified_at_its_own_port(tls):
    assert settings(f"tls: {tls}").tls.verify
    assert settings(f"tls: {tls}").port == 8883


@pytest.mark.parametrize(
    ("keys", "path", "port"),
    [
        ("websocket: true", "/mqtt", 80),
        ("websocket: /ws, tls: true", "/ws", 443),
        ("websocket: true, tls: true, port: 8084", "/mqtt", 8084),
        ("websocket: false", None, 1883),
    ],
)
def test_websockets_have_their_path_and_port(keys, path, port):
    assert (settings(keys).websocket, settings(keys).port) == (path, port)


def test_tls_can_be_turned_off():
    assert (settings("tls: false").tls, settings("tls: false").port) == (None, 1883)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("username: u, password: hunter2", "mqtt.password: .*password_file"),
        ("password_env: hunter2", "mqtt.username"),
        ("username: u, password_env: A, password_file: b", "not both"),
        ("tls: {key: a.key}", "add cert"),
        ("tls: {ca: a.pem, verify: false}", "no effect"),
        ("tls: {cafile: a.pem}", "unknown key"),
        ("websocket: 'wss://u:hunter2@host/mqtt'", "only the path"),
        ("tls: {alpn: ''}", "such as mqtt"),
        ("values: [kf]", "no result field.*k_f"),
        ("values: [{k_f: }]", r"\{k_f: \} is no result field"),
        ("values: k_f", "a list such as"),
        ("keepalive: 15", "unit is missing"),
        ("sparkplug: {group: a/b}", "MQTT topic"),
        ("sparkplug: {group: a, primary_host: '#'}", "MQTT topic"),
        ("sparkplug: {node: a}", "group: this key is required"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        settings(keys)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("host", ["mqtt://u:hunter2@localhost", "localhost:1883", "a..b", "a b"])
def test_a_host_is_only_a_name(host):
    with pytest.raises(InputError, match="keys of their own") as refusal:
        parse_site(site_text(1883, host=f'"{host}"'))
    assert "hunter2" not in str(refusal.value)


def test_an_ipv6_address_may_have_brackets():
    assert parse_site(site_text(1883, host='"[::1]"')).mqtt.host == "::1"


@pytest.mark.parametrize("name", ["a/b", "a+", "a#"])
def test_a_name_that_would_break_a_topic_is_refused(name):
    for text in (site_text(1883, exchangers=[name]), site_text(1883).replace("mill", name)):
        with pytest.raises(InputError, match="MQTT topic"):
            parse_site(text)


def test_the_probe_names_a_broker_that_is_not_there(tmp_path):
    port = free_port()
    with pytest.raises(FoulwatchError, match=f"127.0.0.1:{port}: connection refused; check"):
        probe(make_site(tmp_path, port))
