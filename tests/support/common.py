"""Helpers that tests in every folder use."""

import itertools
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SUGAR_MILL = ROOT / "examples" / "sugar-mill"
FOULWATCH = [sys.executable, "-m", "foulwatch"]
# The site file of the data set `clean-rig`.
CLEAN_RIG = """\
version: 1
site: rig
exchangers:
  pipe:
    area: 1 m2
    hot: {fluid: water, design_flow: 500 L/h}
    cold: {fluid: water, design_flow: 500 L/h}
    clean: {k: 446 W/m2K, hot_share: 0.38, flow_exponent: 0.76}
    limit: {k_ratio: 0.7}
    signals:
      hot_flow: {unit: L/h}
      hot_in: {unit: degC}
      hot_out: {unit: degC}
      cold_flow: {unit: L/h}
      cold_in: {unit: degC}
      cold_out: {unit: degC}
"""

_PORTS = range(20_000, 32_000)  # Linux's ephemeral ports start at 32768
_MOST_CLAIMS = 64  # more than one test uses
_ports = itertools.islice(itertools.cycle(_PORTS), os.getpid() * 997 % len(_PORTS), None)
_claims = []


def skip_unless_in_ci(reason):
    """CI has every tool and data set, so there a skip would hide that a test no longer runs."""
    in_ci = os.environ.get("CI", "").lower() in ("true", "1")
    (pytest.fail if in_ci or os.environ.get("FOULWATCH_REQUIRE_TOOLS") else pytest.skip)(reason)


def shared_data(name):
    """A folder of measured data that the project does not ship."""
    folder = Path(os.environ.get("FOULWATCH_DATA", ROOT.parent / "shared" / "data")) / name
    if not folder.exists():
        skip_unless_in_ci(f"{folder} is absent; FOULWATCH_DATA names the folder of data sets")
    return folder


def require_tool(name):
    """The path of a system program."""
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        skip_unless_in_ci(f"{name} is not installed")
    return path


def free_port():
    """A port that stays free while its server is down, although other tests run beside this one.

    The system gives these numbers to no connection. Test processes keep off each other's by holding
    the UDP port of the same number.
    """
    for port in itertools.islice(_ports, len(_PORTS)):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > _MOST_CLAIMS:
            _claims.pop(0).close()
        return port
    raise OSError(f"no port is free in {_PORTS}")


def wait_for(condition, what, timeout=90.0):
    """The first true value of condition(). The time-out only keeps a broken test from hanging."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def run_cli(*args, timeout=600, **options):
    done = subprocess.run(
        [*FOULWATCH, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done
