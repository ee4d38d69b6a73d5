"""Debian for another processor, unpacked into a folder and run under qemu-user.

It needs no root rights and no binfmt_misc, and changes nothing outside the folder. The packages
come from this machine's own apt sources.
"""

import os
import shlex
import shutil
import subprocess
import time
from typing import NamedTuple

from tests.support.common import require_tool


class Target(NamedTuple):
    debian: str
    qemu: str
    cpu: str
    triplet: str
    packages: tuple


TARGETS = {
    "arm64": Target("arm64", "aarch64", "cortex-a53", "aarch64-linux-gnu", ("libstdc++6",)),
    "armv7": Target("armhf", "arm", "cortex-a7", "arm-linux-gnueabihf", ("python3-numpy",)),
}

_ESSENTIAL = (
    *("base-files", "base-passwd", "bash", "coreutils", "dash", "diffutils", "dpkg", "findutils"),
    *("libc-bin", "tar"),
)
_CORTEX_A53 = """processor\t: {}
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd03
CPU revision\t: 4

"""


def unpack_packages(folder, architecture, packages):
    """`folder/root`, with the packages and all that they depend on. No package script runs."""
    lists, archives, root = folder / "lists", folder / "cache/archives", folder / "root"
    for path in (lists / "partial", archives / "partial", root):
        path.mkdir(parents=True, exist_ok=True)
    (folder / "status").touch()
    settings = {
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "Acquire::Retries": 3,
        "Dir::State::Lists": lists,
        "Dir::State::status": folder / "status",
        "Dir::Cache": folder / "cache",
        "Debug::NoLocking": "true",
    }
    apt = [require_tool("apt-get"), "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    fetch = [*apt, "-y", "install", "--download-only", "--no-install-recommends", *packages]
    for pause in (5, 20, None):
        # A third party's source may fail to update, which matters only if the fetch fails too.
        updated = subprocess.run([*apt, "update"], capture_output=True, text=True)
        fetched = subprocess.run(fetch, capture_output=True, text=True)
        if not fetched.returncode:
            break
        assert pause, f"apt cannot fetch {architecture} packages:\n{updated.stderr}{fetched.stderr}"
        time.sleep(pause)
    for package in sorted(archives.glob("*.deb")):
        content = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
        subprocess.run(
            ["tar", "-x", "--keep-directory-symlink", "-C", root], input=content, check=True
        )
    return root


def emulated_python(folder, architecture):
    """The path of a program that behaves as that processor's /usr/bin/python3."""
    target = TARGETS[architecture]
    qemu = require_tool(f"qemu-{target.qemu}-static")
    root = unpack_packages(folder, target.debian, ("python3", *target.packages))
    # ONNX Runtime crashes on an x86 /proc/cpuinfo. qemu looks for a file under -L first.
    (root / "proc").mkdir(exist_ok=True)
    (root / "proc/cpuinfo").write_text("".join(map(_CORTEX_A53.format, range(os.cpu_count()))))
    # The links that the packages' scripts would have made.
    libraries = root / "usr/lib" / target.triplet
    for library in (*libraries.glob("blas/*.so.3"), *libraries.glob("lapack/*.so.3")):
        (libraries / library.name).unlink(missing_ok=True)
        (libraries / library.name).symlink_to(library.relative_to(libraries))
    python = root / "usr/bin/python3-emulated"
    # With -0, Python takes this script for its own executable.
    command = [qemu, "-cpu", target.cpu, "-L", root, "-0", python, root / "usr/bin/python3"]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    python.chmod(0o755)
    return python


def scratch_debian(folder, packages):
    """A root for this machine's processor, in which dpkg runs and knows what is installed."""
    for name in ("bin", "sbin", "lib", "lib64"):  # merged, as on any Debian 12
        (folder / "root/usr" / name).mkdir(parents=True)
        (folder / "root" / name).symlink_to(f"usr/{name}")
    architecture = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    root = unpack_packages(folder, architecture, (*_ESSENTIAL, *packages))
    with (root / "var/lib/dpkg/status").open("w") as status:
        for package in sorted(folder.glob("cache/archives/*.deb")):
            fields = subprocess.check_output(["dpkg-deb", "-f", package], text=True)
            status.write(f"{fields}Status: install ok installed\n\n")
            name, _, own = package.stem.split("_")
            suffix = f":{own}" if "Multi-Arch: same" in fields else ""
            (root / f"var/lib/dpkg/info/{name}{suffix}.list").write_text("/.\n")
    (root / "var/lib/dpkg/info/format").write_text("1\n")
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)
    (root / "dev/null").touch()
    return root
