"""thingsboard-gateway, in an environment of its own, polling the same seven values.

Left alone it looks for updates and installs libraries as it runs. So those are installed first, its
update address is loopback, and it starts only where loopback is the one network interface.
"""

import json
import socket
import subprocess
import sys

from foulwatch_sim import plain_map
from tests.benchmarks.harness import BUILD, Child

VERSION = "3.8.5"
TOPIC = "v1/gateway/telemetry"

_HOME = BUILD / f"thingsboard-gateway-{VERSION}"
_PACKAGES = f"thingsboard-gateway=={VERSION}", "pymodbus==3.9.2", "pyserial", "pyserial-asyncio"
_START = """
from thingsboard_gateway.tb_utility import tb_updater
tb_updater.UPDATE_SERVICE_BASE_URL = "http://127.0.0.1:9"
from thingsboard_gateway.tb_gateway import main
main()
"""


def install():
    if not (_HOME / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", _HOME], check=True)
        pip = [_HOME / "bin/python", "-m", "pip", "--disable-pip-version-check", "-q"]
        subprocess.run([*pip, "install", *_PACKAGES], check=True)
        (_HOME / "installed").touch()


def start(folder, plant, broker):
    """With its shipped settings, but for the addresses and remote configuration."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "the peer needs a closed network"
    (shipped,) = _HOME.glob("lib/*/site-packages/thingsboard_gateway/config")
    settings = json.loads((shipped / "tb_gateway.json").read_text())
    settings["thingsboard"] |= {"host": "127.0.0.1", "port": broker.port}
    settings["thingsboard"]["remoteConfiguration"] = False
    settings["connectors"] = [{"type": "modbus", "name": "plc", "configuration": "modbus.json"}]
    (config := folder / "peer").mkdir()
    (config / "tb_gateway.json").write_text(json.dumps(settings))
    (config / "modbus.json").write_text(json.dumps({"master": {"slaves": [_device(plant)]}}))
    (config / "logs.json").write_text((shipped / "logs.json").read_text())
    environment = {"TB_GW_CONFIG_DIR": str(config), "PIP_NO_INDEX": "1"}
    command = [_HOME / "bin/python", "-c", _START]
    return Child(command, folder / "peer.log", cwd=config, env=environment)


def welcome(child, subscriber):
    """It sends nothing until its server has stated the rate limits. Here there are none."""
    requests = child.wait_for(lambda: subscriber.on("v1/devices/me/rpc/request/+"), "the peer")
    subscriber.publish(requests[0].topic.replace("request", "response"), '{"rateLimits": {}}')


def _device(plant):
    register = {"type": "32float", "functionCode": 3, "objectsCount": 2}
    return {
        "deviceName": "hx0",
        "type": "tcp",
        "method": "socket",
        "host": "127.0.0.1",
        "port": plant.server.port,
        "unitId": 1,
        "byteOrder": "BIG",
        "wordOrder": "BIG",
        "pollPeriod": 1000,
        "timeseries": [
            {"tag": own.signal, "address": own.address, **register}
            for own in plain_map(*plant.plants)
        ],
    }
