"""The real package and the real dpkg, always inside a scratch Debian that is entered by chroot."""

import os
import shlex
import shutil
import subprocess
import sys

import openpyxl
import pytest

from foulwatch.site import load_site
from tests.support.bundles import DEPLOY, call, open_scratch, released_bundle, variant
from tests.support.common import require_tool, wait_for
from tests.support.debian import scratch_debian
from tests.support.gateway import stored_results, write_log
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.geteuid() != 0, reason="only root can enter a scratch root"),
]

SITE = "/etc/foulwatch/site.yaml"
ENABLED = "etc/systemd/system/multi-user.target.wants/foulwatch.service"
INIT = "--area '92 m2' --hot-flow '65 m3/h' --cold-flow '265 m3/h' --device 127.0.0.1:1502"


def build_deb(bundle):
    command = sys.executable, DEPLOY / "deb.py", "--bundle", bundle, "--out", bundle.parent
    lightly = "DPKG_DEB_COMPRESSOR_TYPE=gzip", "DPKG_DEB_COMPRESSOR_LEVEL=1"
    return call("env", *lightly, *command).strip()


class Gateway:
    def __init__(self, root):
        self.root, self.site = root, root / SITE[1:]

    def _entering(self, script):
        mounts = 'mount -t proc proc "$0/proc" && mount --bind /dev/null "$0/dev/null"'
        enter = 'exec chroot "$0" /usr/bin/env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin "$@"'
        return "unshare", "-m", "sh", "-c", f"{mounts} && {enter}", self.root, "sh", "-ec", script

    def sh(self, script, status=0):
        return call(*self._entering(f"exec </dev/null; {script}"), status=status)

    def install(self, deb, status=0):
        shutil.copy(deb, self.root / "tmp/new.deb")
        return self.sh("dpkg --force-unsafe-io -i /tmp/new.deb", status)

    def install_bundle(self, bundle, status=0):
        shutil.copytree(bundle, self.root / "tmp" / bundle.name, dirs_exist_ok=True)
        return self.sh(f"python3 /tmp/{bundle.name}/install.py", status)

    def commission(self, plant, broker):
        """Gives it a site file, and six days of history."""
        write_log(
            self.root / "tmp/log.csv", load_site(plant.write_site(self.site, broker)), plant.history
        )
        self.sh(f"foulwatch backfill {SITE} /tmp/log.csv")
        plant.write_site(self.site, broker, poll="0.1 s", interval="0.3 s")

    def run_service(self, broker):
        """Runs what the unit in force would, as its user, until it has published."""
        units = (self.root / top / "systemd/system/foulwatch.service" for top in ("etc", "lib"))
        unit = next(path for path in units if path.exists()).read_text()
        start = unit.partition("\nExecStart=")[2].splitlines()[0]
        command = self._entering(f"exec chroot --userspec=foulwatch:foulwatch / {start}")
        with Subscriber(broker.port, "foulwatch/sim/hx0/history") as subscriber:
            daemon = subprocess.Popen(command)
            try:
                wait_for(lambda: daemon.poll() is not None or subscriber.messages[2:], "results")
            finally:
                daemon.terminate()
            assert daemon.wait(90) == 0
            assert subscriber.json("#")[-1]["forecast"] == "lstm"

    def data(self):
        database = self.root / "var/lib/foulwatch/history.db"
        return self.site.read_bytes(), database.read_bytes()

    def traces(self):
        found = (path.relative_to(self.root) for path in self.root.rglob("*foulwatch*"))
        return {str(path) for path in found if path.parts[0] != "tmp" and "dpkg" not in path.parts}

    def assert_one_unbroken_history(self):
        results = stored_results(self.root / "var/lib/foulwatch")
        assert [result.seq - results[0].seq for result in results] == list(range(len(results)))
        assert {result.cycle for result in results} == {1}


@pytest.fixture(scope="module")
def deb(bundle):
    return build_deb(bundle)


@pytest.fixture(scope="module")
def newer(bundle):
    return build_deb(variant(bundle, bundle.parent, "9.2"))


@pytest.fixture(scope="module")
def debian():
    with open_scratch() as folder:
        yield scratch_debian(folder, ("systemd", "python3", "libstdc++6"))


@pytest.fixture
def gateway(debian, scratch):
    call("cp", "-a", debian, scratch / "root")
    return Gateway(scratch / "root")


def test_lintian_finds_nothing_but_the_exceptions_and_each_has_its_reason(deb):
    call(require_tool("lintian"), "--allow-root", "--fail-on=error,warning", deb)
    for exception in (DEPLOY / "debian/lintian-overrides").read_text().split("\n\n"):
        assert exception.startswith("# ")


def test_a_new_user_installs_it_and_purges_it(deb, gateway):
    said = gateway.install(deb)
    assert "on onnxruntime" in said and "with `sudo foulwatch init`" in said
    assert SITE in gateway.sh("dpkg-query -W -f '${Conffiles}' foulwatch")
    assert "dialout" in gateway.sh("id foulwatch")
    assert (gateway.root / ENABLED).is_symlink()
    assert gateway.sh("systemd-analyze verify --man=no foulwatch.service; dpkg -V foulwatch") == ""

    gateway.sh(f"foulwatch init {SITE} {INIT} --mqtt 127.0.0.1")
    as_service = "chroot --userspec=foulwatch:foulwatch /"
    assert "accepts" in gateway.sh(f"{as_service} /usr/lib/foulwatch/bin/verify {SITE}")
    assert gateway.sh("find /etc /usr /var -user foulwatch") == "/var/lib/foulwatch\n"

    tab = (
        ". /usr/share/bash-completion/completions/foulwatch; COMP_WORDS=(foulwatch backf); "
        "COMP_CWORD=1; _foulwatch_completion foulwatch; echo $COMPREPLY"
    )
    assert gateway.sh(f"bash -c {shlex.quote(tab)}") == "backfill\n"

    book = openpyxl.Workbook()
    book.active.append(
        ["time", "hot_flow", "hot_in", "hot_out", "cold_flow", "cold_in", "cold_out"]
    )
    for minute in range(30):
        book.active.append([f"2026-01-01T00:{minute:02}Z", 65, 123.5, 103.9, 265, 102, 106.9])
    book.save(gateway.root / "tmp/log.xlsx")
    gateway.sh(f"cd /tmp; foulwatch replay {SITE} log.xlsx --out results.csv")
    assert len((gateway.root / "tmp/results.csv").read_text().splitlines()) > 20

    gateway.sh("dpkg --purge foulwatch")
    assert gateway.traces() == set()


def test_the_state_goes_on_through_upgrade_removal_and_reinstall(deb, newer, gateway, scratch):
    gateway.install(deb)
    with Mosquitto(scratch) as broker, MidCycle() as plant:
        gateway.commission(plant, broker)
        gateway.run_service(broker)
        before = gateway.data()
        gateway.sh("systemctl disable foulwatch")
        assert "It reads the saved state" in gateway.install(newer)
        assert gateway.sh("foulwatch --version") == "foulwatch 9.2\n"
        assert not (gateway.root / ENABLED).is_symlink()
        assert not list(gateway.root.glob("usr/lib/foulwatch/lib/onnxruntime*"))  # 9.2 has none

        gateway.sh("systemctl enable foulwatch; dpkg --remove foulwatch")
        assert gateway.traces() == {"etc/foulwatch", "var/lib/foulwatch"}
        gateway.install(newer)
        assert (gateway.root / ENABLED).is_symlink()
        assert gateway.data() == before
        gateway.run_service(broker)
    gateway.assert_one_unbroken_history()


@pytest.fixture
def released(bundle, gateway, scratch):
    """The gateway has run 09b0356, installed by that release's own installer."""
    old = released_bundle(bundle, scratch)
    gateway.install_bundle(old)
    with Mosquitto(scratch) as broker, MidCycle() as plant:
        gateway.commission(plant, broker)
        gateway.run_service(broker)
        yield old, broker


def test_it_takes_over_from_the_released_installer_and_can_give_back(
    bundle, newer, gateway, released, scratch
):
    (old, broker), before = released, gateway.data()
    gateway.site.write_bytes(before[0].replace(b"area:", b"aera:"))
    assert "aera" in gateway.install(newer, status=1)
    assert gateway.sh("foulwatch --version") == "foulwatch 0.1.0\n"

    gateway.site.write_bytes(before[0])
    assert "has taken over from 0.1.0" in gateway.sh("dpkg --configure foulwatch")
    assert gateway.data() == before
    assert not [path for path in gateway.traces() if path.startswith(("opt", "usr/local"))]
    assert not (gateway.root / "etc/systemd/system/foulwatch.service").exists()
    assert (gateway.root / ENABLED).readlink().match("lib/systemd/system/foulwatch.service")
    gateway.run_service(broker)
    assert "apt remove" in gateway.install_bundle(variant(bundle, scratch, "9.3"), status=1)

    gateway.sh(f"/usr/lib/foulwatch/bin/step-back {SITE}; dpkg --remove foulwatch")
    gateway.install_bundle(old)
    gateway.run_service(broker)
    gateway.assert_one_unbroken_history()


# No systemd runs in a chroot. This stands in for it, and runs the rest of postinst as it is.
STARTED = """
import sys
sys.path.insert(0, "/usr/lib/foulwatch")
from installer import SetupError, debian
class Started(debian.System):
    def is_started(self): return True
    def restart(self):
        print("started by", "the bundle" if self.unit_file.exists() else "the package")
        if sys.argv[1] == "dies" and not self.unit_file.exists(): raise SetupError("it crashed")
debian.System = Started
debian.main()
"""


def test_a_running_service_is_handed_over_only_if_it_stays_up(newer, gateway, released):
    before = gateway.data()
    shutil.copy(newer, gateway.root / "tmp/new.deb")
    gateway.sh(f"dpkg --force-unsafe-io --unpack /tmp/new.deb; mv {SITE}.before-package {SITE}")
    configure = f"python3 -c {shlex.quote(STARTED)}"
    said = gateway.sh(f"{configure} dies", status=1)
    assert "started by the package" in said and "started by the bundle" in said
    assert "is back" in said
    assert (gateway.root / ENABLED).readlink().match("etc/systemd/system/foulwatch.service")
    assert gateway.site.read_bytes() == before[0]
    gateway.run_service(released[1])

    gateway.sh("systemctl disable foulwatch")
    said = gateway.sh(f"{configure} lives")
    assert "started by the package" in said and "has taken over" in said
    assert not (gateway.root / ENABLED).is_symlink()
