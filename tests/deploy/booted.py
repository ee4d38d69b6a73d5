"""Boots an arm64 Debian in qemu-system, with no network card, and runs booted.sh in it.

python -m tests.deploy.booted

This is where the installer and the unit meet a running systemd. The simulator is on the machine's
serial port. It needs root, qemu-system-arm and e2fsprogs, and is too slow for CI.
"""

import os
import shutil
import subprocess
import threading
from pathlib import Path

from foulwatch_sim import (
    Devices,
    TcpServer,
    plain_map,
    simulate,
    site_file,
    sugar_heater,
    to_sample,
)
from tests.support.bundles import build_bundle, open_scratch, variant
from tests.support.common import require_tool
from tests.support.debian import unpack_packages

PACKAGES = (
    *("linux-image-cloud-arm64", "systemd-sysv", "udev", "dash", "coreutils", "grep", "sed"),
    *("mount", "util-linux", "passwd", "login", "libc-bin", "python3", "libstdc++6"),
    *("mosquitto", "mosquitto-clients"),
)
SERVICES = {
    "trial": "ExecStart=/bin/sh /root/booted.sh\nStandardOutput=tty\nExecStopPost=poweroff -f",
    "mosquitto": "ExecStart=/usr/sbin/mosquitto\nDynamicUser=yes",
}
# Passes the installer's check, and dies as a service.
CRASH = {"foulwatch/daemon/service.py": "def serve(site_file): raise SystemExit(1)"}
PATIENCE = 3600


def make_disk(folder, plant):
    root = unpack_packages(folder, "arm64", PACKAGES)
    (python,) = (path.name.removeprefix("python") for path in root.glob("usr/bin/python3.*"))
    home = root / "root"
    home.mkdir(exist_ok=True)
    bundle = build_bundle(folder, "arm64", python).rename(home / "bundle")
    variant(bundle, home, "9.0")
    variant(bundle, home, "9.1", CRASH)
    shutil.copy(Path(__file__).with_suffix(".sh"), home)
    device = {"serial": "/dev/ttyS0", "timeout": "2 s"}
    keys = {"mqtt": {"host": "127.0.0.1"}, "poll": "2 s", "interval": "4 s"}
    (home / "site.yaml").write_text(site_file(plant, device=device, **keys))
    for name, service in SERVICES.items():
        (root / f"etc/systemd/system/{name}.service").write_text(f"[Service]\n{service}\n")
    (root / "etc/machine-id").touch()
    for name in ("dev", "proc", "sys", "run", "tmp", "var/tmp"):
        (root / name).mkdir(exist_ok=True)
    disk = folder / "disk.img"
    subprocess.run([require_tool("mkfs.ext4"), "-q", "-d", root, disk, "2G"], check=True)
    return next(root.glob("boot/vmlinuz-*")), disk


def boot(kernel, disk, serial_port):
    options = "root=/dev/nvme0n1 rootwait rw console=ttyAMA0 quiet panic=-1"
    command = [
        *(require_tool("qemu-system-aarch64"), "-M", "virt", "-cpu", "cortex-a53", "-m", "1024"),
        *("-nic", "none", "-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot"),
        *(
            "-kernel",
            kernel,
            "-append",
            f"{options} systemd.show_status=0 systemd.unit=trial.service",
        ),
        *("-drive", f"file={disk},format=raw,if=none,id=disk,cache=unsafe"),
        *("-device", "nvme,drive=disk,serial=1", "-device", "pci-serial,chardev=line"),
        *("-chardev", f"socket,id=line,host=127.0.0.1,port={serial_port},nodelay=on"),
    ]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, text=True, errors="replace", **pipes)


def main():
    assert os.geteuid() == 0, "the files of the disk image must belong to root"
    os.environ["FOULWATCH_REQUIRE_TOOLS"] = "1"
    plant, passed = sugar_heater(), False
    devices = Devices(plain_map(plant))
    devices.set(to_sample(next(iter(simulate(plant)))).values)
    with (
        open_scratch() as folder,
        TcpServer(devices, rtu=True) as server,
        boot(*make_disk(folder, plant), server.port) as machine,
    ):
        (deadline := threading.Timer(PATIENCE, machine.kill)).start()
        try:
            for line in map(str.strip, machine.stdout):
                print(line, flush=True)
                if line.startswith("plant: "):
                    devices.units[1].dead = line == "plant: off"
                passed |= line == "every step passed"
        finally:
            deadline.cancel()
            machine.kill()
    assert passed, "booted.sh did not reach its end"


if __name__ == "__main__":
    main()
