"""The unit file, as systemd's own tools judge it."""

import json
import re
import subprocess

import pytest

from tests.support.bundles import DEPLOY
from tests.support.common import require_tool

UNIT = DEPLOY / "foulwatch.service"


def analyze(*arguments):
    command = [require_tool("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def settings():
    return dict(re.findall(r"^(\w+)=(.*)$", UNIT.read_text(), re.MULTILINE))


def test_exposure_is_at_most_2_5():
    done = analyze("security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level .*: (\d+\.\d)", done.stdout)[1]) <= 2.5


@pytest.mark.parametrize(
    "key", ["PrivateDevices", "PrivateUsers", "DevicePolicy", "DeviceAllow", "ProtectClock"]
)
def test_nothing_shuts_out_a_serial_port(key):
    assert key not in settings()
    assert settings()["SupplementaryGroups"] == "dialout"


def test_it_is_watched_and_never_given_up():
    unit = settings()
    assert (unit["Type"], unit["Restart"], unit["StartLimitIntervalSec"]) == (
        "notify",
        "always",
        "0",
    )
    assert int(unit["WatchdogSec"]) > 0


def test_the_optional_servers_may_listen():
    def calls(name):
        lines = analyze("syscall-filter", name).stdout.splitlines()[1:]
        names = [line.strip() for line in lines if line.strip()[:1] not in ("", "#")]
        return {call for own in names for call in (calls(own) if own[0] == "@" else [own])}

    allowed, denied = re.findall(r"^SystemCallFilter=~?(.*)$", UNIT.read_text(), re.MULTILINE)
    left = calls(allowed).difference(*map(calls, denied.split()))
    assert left >= {"socket", "socketpair", "setsockopt", "bind", "listen", "accept4", "epoll_ctl"}
    assert {"AF_INET", "AF_INET6"} <= set(settings()["RestrictAddressFamilies"].split())
    assert not {"PrivateNetwork", "IPAddressDeny", "SocketBindDeny"} & settings().keys()


def test_the_manuals_lines_for_a_low_port_give_that_capability_alone(tmp_path):
    manual = (DEPLOY.parent / "docs/install.md").read_text()
    lines = re.findall(r"`(\w+=CAP_NET_BIND_SERVICE)`", manual)
    assert {line.partition("=")[0] for line in lines} == {
        "AmbientCapabilities",
        "CapabilityBoundingSet",
    }
    edited = tmp_path / UNIT.name
    edited.write_text("\n".join([UNIT.read_text(), "[Service]", *lines, ""]))
    report = json.loads(analyze("security", "--offline=true", "--json=short", edited).stdout)
    granted = [row["name"] for row in report if row["set"] is False and "Capabil" in row["name"]]
    assert sorted(granted) == [
        "AmbientCapabilities=",
        "CapabilityBoundingSet=~CAP_NET_(BIND_SERVICE|BROADCAST|RAW)",
    ]
