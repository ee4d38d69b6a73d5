"""The unit file, as systemd's own tools judge it."""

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
