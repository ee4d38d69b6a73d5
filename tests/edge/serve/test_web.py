"""The HTTP server's limits, password and TLS."""

import contextlib
import ssl
import subprocess
import time
from types import SimpleNamespace

import pytest

from foulwatch.errors import InputError
from foulwatch.serve import board as board_module
from foulwatch.serve import listener, web
from foulwatch.serve.servers import Servers
from tests.support.common import require_tool, wait_for
from tests.support.serving import connect, get, loopback, read_to_end, served_site, serving

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(**keys):
            site = served_site(tmp_path, {"http": {"listen": loopback(), **keys}})
            start.board = stack.enter_context(serving(site))
            return site.serve.http.listen

        yield start


def certificate(folder):
    """Writes a new one for 127.0.0.1, and returns a client that trusts it alone."""
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem "
    words += "-out cert.pem -subj /CN=gateway -addext subjectAltName=IP:127.0.0.1"
    command = [require_tool("openssl"), *words.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return ssl.create_default_context(cafile=folder / "cert.pem")


def test_it_only_reads_and_serves_no_files(start):
    address = start()
    for method in ("POST", "PUT", "DELETE"):
        assert get(address, "/", method=method).status == 405
    assert get(address, "/../site.yaml").status == 404
    head = get(address, "/metrics", method="HEAD")
    assert (head.status, head.text) == (200, "")


def test_it_listens_only_where_it_is_told(start):
    with pytest.raises(ConnectionRefusedError):
        connect(("127.0.0.2", start().port))


def test_healthz_fails_when_the_daemon_does(start, monkeypatch):
    address = start()
    assert (get(address, "/healthz").status, get(address, "/healthz").text) == (200, "ok\n")
    start.board.health = {"store": {"ok": False}}
    assert get(address, "/healthz").text == "results cannot be stored\n"
    start.board.health = {}
    later = SimpleNamespace(monotonic=lambda: time.monotonic() + 200)
    monkeypatch.setattr(board_module, "time", later)
    hung = get(address, "/healthz")
    assert (hung.status, hung.text) == (503, "the daemon's loop has stopped\nresults are stale\n")


def test_a_password_guards_all_but_healthz_and_guessing_is_slow(start, tmp_path, monkeypatch):
    monkeypatch.setattr(web, "_GUESS_SPACING", 0.1)
    (tmp_path / "secret").write_text("pä:ss\n")
    address = start(password_file="secret", username="ann")
    for path in ("/", "/metrics", "/nothing"):
        assert get(address, path).getheader("WWW-Authenticate").startswith("Basic")
    assert get(address, "/healthz").status == 200
    began = time.monotonic()
    for login in ("ann:", "ann:pä:s", "bob:pä:ss"):
        assert get(address, "/metrics", login=login).status == 401
    assert get(address, "/metrics", headers={"Authorization": "Basic a"}).status == 401
    assert get(address, "/metrics", login="ann:pä:ss").status == 200
    assert time.monotonic() - began >= 0.4


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"password_file": "absent"}, "serve.http.password_file"),
        ({"password_env": "FOULWATCH_UNSET"}, "holds no password"),
        ({"tls": {"cert": "absent"}}, "serve.http.tls.cert: cannot read"),
        ({"tls": {"cert": "site.yaml"}}, "must be PEM"),
    ],
)
def test_a_missing_secret_never_leaves_the_server_open(tmp_path, keys, said):
    with pytest.raises(InputError, match=said):
        Servers(served_site(tmp_path, {"http": {"listen": 8080, **keys}}))


def test_without_a_password_a_foreign_name_is_refused(start):
    private, public = start(), start(public=True)
    named = {"Host": "attacker.example:8080"}
    assert get(private, "/metrics", headers=named).status == 403
    assert get(public, "/metrics", headers=named).status == 200
    for host in ("localhost:8080", "[::1]:8080", "gateway"):
        assert get(private, "/metrics", headers={"Host": host}).status == 200


def test_tls_serves_no_plain_text_and_takes_up_a_renewed_certificate(start, tmp_path, monkeypatch):
    first = certificate(tmp_path)
    address = start(tls={"cert": "cert.pem", "key": "key.pem"})
    assert "foulwatch_info" in get(address, "/metrics", tls=first).text
    with connect(address) as connection:
        connection.sendall(HEALTH)
        assert b"HTTP" not in read_to_end(connection)
    monkeypatch.setattr(web, "_RENEWAL_SPACING", 0.0)
    (tmp_path / "cert.pem").write_text("half written")
    assert get(address, "/healthz", tls=first).status == 200
    assert get(address, "/healthz", tls=certificate(tmp_path)).status == 200
    monkeypatch.setattr(listener, "REQUEST_S", 0.05)
    with connect(address) as silent:
        assert read_to_end(silent) == b""


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"\x00\x01 nonsense\r\n\r\n", b"400"),
        (b"GET /".ljust(web.MOST_REQUEST_BYTES, b"a"), b"431"),
        (b"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999999\r\n\r\n", b"405"),
        (b"GET /healthz HTTP/1.0\r\n\r\n", b"200"),
    ],
    ids=["nonsense", "long", "body", "1.0"],
)
def test_an_odd_request_is_answered_and_closed(start, caplog, sent, status):
    with connect(start()) as connection:
        connection.sendall(sent)
        assert read_to_end(connection).split()[1] == status
    assert "failed" not in caplog.text


def test_trickling_does_not_put_off_the_deadline(start, monkeypatch):
    monkeypatch.setattr(web, "REQUEST_S", 0.2)
    with connect(start()) as connection, pytest.raises(ConnectionError):
        connection.sendall(b"GET /")
        wait_for(lambda: not connection.send(b"a"), "the server to close")


def test_an_idle_connection_is_closed(start, monkeypatch):
    monkeypatch.setattr(web, "IDLE_S", 0.05)
    with connect(start()) as connection:
        connection.sendall(2 * HEALTH)
        assert read_to_end(connection).count(b"200 OK") == 2


def test_a_client_that_never_reads_is_closed(start, monkeypatch):
    monkeypatch.setattr(listener, "REPLY_S", 0.05)
    monkeypatch.setattr(web.metrics.Metrics, "text", lambda _: bytes(20_000_000))
    with connect(start()) as connection, pytest.raises(ConnectionError):
        connection.sendall(HEALTH.replace(b"healthz", b"metrics"))
        wait_for(lambda: not connection.send(b"G"), "the server to close")


def test_a_busy_thread_rests_three_times_as_long_as_it_worked(monkeypatch):
    clock = SimpleNamespace(used=0.0, slept=[])
    fake = SimpleNamespace(thread_time=lambda: clock.used, sleep=clock.slept.append)
    monkeypatch.setattr(listener, "time", fake)
    pace = listener.Pace()
    for _ in range(300):
        clock.used += 0.002
        pace()
    assert sum(clock.slept) == pytest.approx(3 * clock.used, rel=0.02)
