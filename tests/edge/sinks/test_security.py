"""TLS, WebSockets, client certificates and passwords, against mosquitto."""

import contextlib
import json
import logging
import select
import socket
import ssl
import subprocess
import threading

import pytest

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.sinks import probe
from foulwatch.sinks.connection import connect
from tests.support.common import free_port, require_tool, wait_for
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.sinks import Gateway, make_site

SECRET = "s3cret pässword"
CLIENT = "cert: client.pem, key: client.key"


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")

    def openssl(words):
        command = [require_tool("openssl"), *words.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def issue(name, signer=None, address="127.0.0.1", days=2):
        new_key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        if signer is None:
            return openssl(f"req -x509 {new_key} -subj /CN={name} -out {name}.pem")
        (folder / "names").write_text(f"subjectAltName=IP:{address}")
        openssl(f"req {new_key} -subj /CN={name} -out request")
        authority = f"-CA {signer}.pem -CAkey {signer}.key -CAcreateserial"
        return openssl(
            f"x509 -req -in request {authority} -days {days} -extfile names -out {name}.pem"
        )

    issue("ca")
    issue("other_ca")
    issue("server", "ca")
    issue("misnamed", "ca", address="127.0.0.9")
    issue("expired", "ca", days=0)
    issue("client", "ca")
    issue("stranger", "other_ca")
    openssl("pkey -in client.key -aes128 -passout pass:word -out locked.key")
    return folder


def tls_broker(folder, pki, server="server", *, mutual=False):
    files = f"cafile {pki}/ca.pem\ncertfile {pki}/{server}.pem\nkeyfile {pki}/{server}.key"
    return Mosquitto(folder, config=f"{files}\nrequire_certificate {str(mutual).lower()}")


def test_results_pass_through_mutual_tls(tmp_path, pki):
    broker, plain_port = tls_broker(tmp_path, pki, mutual=True), free_port()
    broker.config += f"\nlistener {plain_port} 127.0.0.1"
    site = make_site(pki, broker.port, f"tls: {{ca: ca.pem, {CLIENT}}}")
    with broker, Subscriber(plain_port) as subscriber, Gateway(site) as gateway:
        probe(site)
        sent = gateway.results(100)
        wait_for(lambda: subscriber.json("foulwatch/mill/phe/history") == sent, "the results")


@pytest.mark.parametrize(
    ("server", "mutual", "keys", "fix"),
    [
        ("server", False, "tls: true", "not trusted.*mqtt.tls.ca"),
        ("server", False, "tls: {ca: other_ca.pem}", "not trusted.*mqtt.tls.ca"),
        ("misnamed", False, "tls: {ca: ca.pem}", "mismatch.*mqtt.host"),
        ("expired", False, "tls: {ca: ca.pem}", "expired.*clock"),
        ("server", False, "", "set mqtt.tls"),
        ("server", True, "tls: {ca: ca.pem}", "mqtt.tls.cert"),
        ("server", True, "tls: {ca: ca.pem, cert: stranger.pem, key: stranger.key}", "tls.cert"),
    ],
)
def test_a_wrong_certificate_stops_the_connection(tmp_path, pki, server, mutual, keys, fix):
    with tls_broker(tmp_path, pki, server, mutual=mutual) as broker:
        site = make_site(pki, broker.port, keys)
        with pytest.raises(FoulwatchError, match=fix):
            probe(site)
        with Gateway(site) as gateway:
            gateway.result()
            wait_for(lambda: gateway.health()["error"], "the failure")
            assert (gateway.health()["connects"], gateway.health()["backlog"]) == (0, 1)


def websocket_broker(folder, more=""):
    """Its usual port speaks plain MQTT, and the second that is returned WebSockets."""
    port = free_port()
    listener = f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
    return Mosquitto(folder, config=f"{listener}\n{more}"), port


@pytest.mark.parametrize("tls", [False, True])
def test_results_and_commands_pass_through_websockets(tmp_path, pki, tls):
    files = f"cafile {pki}/ca.pem\ncertfile {pki}/server.pem\nkeyfile {pki}/server.key"
    broker, port = websocket_broker(tmp_path, files * tls)
    keys = "websocket: true, commands: true, sparkplug: {group: g}" + ", tls: {ca: ca.pem}" * tls
    site = make_site(pki, port, keys)
    with broker, Subscriber(broker.port) as subscriber, Gateway(site) as gateway:
        assert probe(site) == []
        sent = gateway.results(100)
        wait_for(lambda: subscriber.json("foulwatch/mill/phe/history") == sent, "the results")
        command = '{"command": "cleaned", "time": "2020-01-01T00:00:00Z"}'
        subscriber.publish("foulwatch/mill/phe/command", command)
        wait_for(lambda: gateway.cleanings and gateway.delivered(), "the command")
        assert gateway.health()["connects"] == 1
        broker.restart()
        gateway.result()
        wait_for(gateway.delivered, "the reconnection")


def test_websockets_and_plain_mqtt_on_each_other_s_port_name_the_key(tmp_path):
    broker, port = websocket_broker(tmp_path)
    with broker:
        for site in make_site(tmp_path, port), make_site(tmp_path, broker.port, "websocket: on"):
            with pytest.raises(FoulwatchError, match=r"mqtt\.websocket"):
                probe(site)


@contextlib.contextmanager
def front_end(broker_port, admit, watch=lambda _client, _data: None):
    """A proxy before the broker. `admit` wraps a client's socket, or gives None to turn it away."""

    def carry(raw):
        with (
            contextlib.suppress(OSError),
            raw,
            admit(raw) or contextlib.nullcontext() as client,
            socket.create_connection(("127.0.0.1", broker_port)) as broker,
        ):
            while client:
                source = select.select([client, broker], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                if source is client:
                    watch(client, data)
                (broker if source is client else client).sendall(data)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=carry, args=listener.accept()[:1], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]
        listener.shutdown(socket.SHUT_RDWR)


def test_a_websocket_ping_gets_a_masked_answer(tmp_path):
    broker, port = websocket_broker(tmp_path)
    seen = []
    with broker, front_end(port, lambda raw: raw, lambda *call: seen.append(call)) as front:
        settings = make_site(tmp_path, front, "websocket: true").mqtt
        with contextlib.closing(connect(settings, "pinged")) as connection:
            seen[-1][0].sendall(b"\x89\x00")
            connection.wait_until(lambda: seen[-1][1][0] == 0x8A)
            assert seen[-1][1][1] & 0x80
            connection.round_trip()


def test_a_port_that_is_shared_by_alpn(pki, broker, subscriber):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pki / "server.pem", pki / "server.key")
    context.set_alpn_protocols(["x-mqtt"])

    def admit(raw):
        client = context.wrap_socket(raw, server_side=True)
        return client if client.selected_alpn_protocol() else client.close()

    with front_end(broker.port, admit) as port:
        with pytest.raises(FoulwatchError, match=r"mqtt\.tls\.alpn"):
            probe(make_site(pki, port, "tls: {ca: ca.pem}"))
        with Gateway(make_site(pki, port, "tls: {ca: ca.pem, alpn: x-mqtt}")) as gateway:
            sent = gateway.results(3)
            wait_for(lambda: subscriber.json("foulwatch/mill/phe/history") == sent, "the results")


def test_verification_is_off_only_when_asked(tmp_path, pki):
    with tls_broker(tmp_path, pki, "misnamed") as broker:
        probe(make_site(pki, broker.port, "tls: {verify: false}"))
        assert "as foulwatch-mill-check" in broker.log()


def test_tls_never_falls_back_to_a_plain_port(pki, broker):
    with pytest.raises(FoulwatchError, match=r"TLS failed.*mqtt.port"):
        probe(make_site(pki, broker.port, "tls: {ca: ca.pem}"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("tls: {ca: absent.pem}", "mqtt.tls.ca: cannot read"),
        ("tls: {ca: client.key}", "holds no certificate"),
        ("tls: {cert: client.pem, key: stranger.key}", "the key of this certificate"),
        ("tls: {cert: client.pem, key: locked.key}", "passphrase"),
        ("username: u, password_file: hunter2", "cannot read the file"),
        ("username: u, password_env: hunter2", "holds no password"),
    ],
)
def test_unusable_credentials_are_refused_at_the_start(pki, keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        Gateway(make_site(pki, free_port(), keys))
    assert "hunter2" not in str(refusal.value)


@pytest.fixture
def guarded_broker(tmp_path):
    users = tmp_path / "users"
    command = [require_tool("mosquitto_passwd"), "-b", "-c", users, "gateway", SECRET]
    subprocess.run(command, check=True, capture_output=True)
    with Mosquitto(tmp_path, config=f"allow_anonymous false\npassword_file {users}") as broker:
        yield broker


@pytest.mark.parametrize("key", ["password_file: password", "password_env: BROKER_PASSWORD"])
def test_the_password_comes_from_a_file_or_the_environment(
    tmp_path, guarded_broker, monkeypatch, key
):
    (tmp_path / "password").write_bytes(f"\ufeff{SECRET}\r\n".encode())
    monkeypatch.setenv("BROKER_PASSWORD", SECRET)
    site = make_site(tmp_path, guarded_broker.port, f"username: gateway, {key}")
    with Gateway(site) as gateway:
        gateway.result()
        wait_for(gateway.delivered, "the result")
    assert "s3cret" not in repr(site)


def test_a_wrong_password_is_never_shown_and_can_be_corrected(tmp_path, guarded_broker, caplog):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "password").write_text("wrong-s3cret")
    site = make_site(tmp_path, guarded_broker.port, "username: gateway, password_file: password")
    with pytest.raises(FoulwatchError, match=r"not authorized.*password") as refusal:
        probe(site)
    with Gateway(site) as gateway:
        gateway.result()
        wait_for(lambda: gateway.health()["error"], "the refusal")
        health = json.dumps(gateway.health())
        (tmp_path / "password").write_bytes(SECRET.encode())
        wait_for(gateway.delivered, "the result")
    assert "not authorized" in caplog.text
    assert "s3cret" not in f"{refusal.value} {health} {caplog.text}"
