import pytest

from foulwatch.errors import InputError
from foulwatch.site import parse_site
from tests.support.common import CLEAN_RIG


def read(serve):
    return parse_site(f"{CLEAN_RIG}serve: {serve}\n").serve


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("8080", "127.0.0.1:8080"),
        ("localhost:8080", "127.0.0.1:8080"),
        ('"[::1]:8080"', "[::1]:8080"),
        ('{listen: "0.0.0.0:80", public: true}', "0.0.0.0:80"),
        ('{listen: "0.0.0.0:80", password_file: secret}', "0.0.0.0:80"),
    ],
)
def test_an_address_is_read_as_written_and_a_bare_port_stays_on_loopback(written, meant):
    assert str(read(f"{{http: {written}}}").http.listen) == meant


@pytest.mark.parametrize(
    ("serve", "said"),
    [
        ('{http: "0.0.0.0:8080"}', "needs a password"),
        ('{http: "[::]:8080"}', "needs a password"),
        ('{modbus: "192.168.1.5:502"}', "name the clients"),
        ('{http: ":8080"}', "addresses and a port"),
        ('{http: "gateway:8080"}', "addresses and a port"),
        ('{http: "127.0.0.1:0"}', "addresses and a port"),
        ("{http: true}", "addresses and a port"),
        ("{}", "serves nothing"),
        ("{http: 8080, modbus: 8080}", "has this port already"),
        ("{http: {listen: 8080, password: hunter2}}", "use password_file"),
        ("{http: {listen: 8080, password_env: A, public: true}}", "remove one"),
        ("{http: {listen: 8080, username: ann}}", "needs a password"),
        ("{http: {listen: 8080, tls: }}", "give {cert"),
        ("{http: {listen: 8080, pubic: true}}", "did you mean 'public'"),
        ("{modbus: {listen: 502, allow: []}}", "name the clients"),
        ("{modbus: {listen: 502, allow: [192.168.1.20/24]}}", "a whole network"),
        ("{modbus: {listen: 502, blocks: {pype: 1}}}", "no such exchanger"),
        ("{modbus: {listen: 502, blocks: {pipe: 1, other: 1}}}", "give each its own"),
    ],
)
def test_what_is_unsafe_or_unclear_is_refused_with_its_fix(serve, said):
    with pytest.raises(InputError) as caught:
        read(serve)
    assert said in str(caught.value)
    assert "hunter2" not in str(caught.value)
