"""The real installer with a real bundle, always under a scratch root."""

import fcntl
import json
import os
import shutil
import subprocess

import pytest

from foulwatch.site import load_site
from tests.support.bundles import DEPLOY, SYSTEM_PYTHON, call, released_bundle, variant
from tests.support.common import require_tool, wait_for
from tests.support.gateway import stored_results, write_log
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber

pytestmark = pytest.mark.slow

EXAMPLE = DEPLOY / "examples/plc.yaml"
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as the service's user")


def install(bundle, root, *options, status=0):
    return call(SYSTEM_PYTHON, bundle / "install.py", "--root", root, *options, status=status)


def setup(root, *arguments, status=0):
    return call(root / "usr/local/sbin/foulwatch-setup", "--root", root, *arguments, status=status)


def version(root):
    return call(root / "usr/local/bin/foulwatch", "--version").split()[1]


def releases(root):
    return sorted(path.name.split("-")[0] for path in (root / "opt/foulwatch/releases").iterdir())


def data(root):
    files = (p for top in ("etc", "var/lib") for p in (root / top / "foulwatch").iterdir())
    return {p.name: p.read_bytes() for p in files if p.is_file() and "db-" not in p.name}


def account(root):
    lines = (root / "etc/passwd").read_text().splitlines()
    return next((line.split(":") for line in lines if line.startswith("foulwatch:")), None)


def run_as_the_service(root, broker):
    """Returns the first results that it publishes."""
    ids = [int(number) for number in account(root)[2:4]]
    command = [
        root / "opt/foulwatch/current/bin/foulwatch",
        "run",
        root / "etc/foulwatch/site.yaml",
    ]
    with Subscriber(broker.port, "foulwatch/sim/hx0/history") as subscriber:
        daemon = subprocess.Popen(command, user=ids[0], group=ids[1], extra_groups=[], env={})
        try:
            wait_for(lambda: daemon.poll() is not None or len(subscriber.messages) > 2, "results")
        finally:
            daemon.terminate()
        assert daemon.wait(90) == 0
        return subscriber.json("#")


@pytest.fixture(scope="module")
def first_install(bundle):
    root = bundle.parent / "first"
    offline = require_tool("unshare"), "-n" if os.geteuid() == 0 else "-cn"
    return root, call(*offline, SYSTEM_PYTHON, bundle / "install.py", "--root", root)


@pytest.fixture
def root(first_install, scratch):
    """A gateway with the bundle installed, and the example as its site file."""
    call("cp", "-a", first_install[0], scratch / "root")
    shutil.copyfile(EXAMPLE, scratch / "root/etc/foulwatch/site.yaml")
    return scratch / "root"


def test_an_install_with_no_network_runs_the_networks_and_says_what_is_next(first_install):
    root, said = first_install
    assert "on onnxruntime" in said
    assert "etc/foulwatch/site.yaml with `sudo foulwatch init`" in said
    assert (root / "etc/systemd/system/multi-user.target.wants/foulwatch.service").is_symlink()
    assert "foulwatch" in next(g for g in (root / "etc/group").open() if g.startswith("dialout:"))
    assert account(root)[6].endswith("nologin")


def test_the_installed_unit_is_clean(root):
    shutil.copytree("/usr/lib/systemd/system", root / "usr/lib/systemd/system", symlinks=True)
    (root / "bin").mkdir()
    shutil.copy("/bin/sh", root / "bin")
    verify = require_tool("systemd-analyze"), "verify", "--recursive-errors=no", f"--root={root}"
    assert call(*verify, "foulwatch.service") == ""
    (root / "opt/foulwatch/current").unlink()
    assert "is not executable" in call(*verify, "foulwatch.service", status=1)


@needs_root
def test_the_service_owns_its_state_and_nothing_else(root):
    uid, gid = map(int, account(root)[2:4])
    assert load_site(root / "etc/foulwatch/site.yaml").state_dir.resolve() == (
        root / "var/lib/foulwatch"
    )
    assert [p for p in root.rglob("*") if p.lstat().st_uid == uid] == [root / "var/lib/foulwatch"]
    assert not [p for p in root.rglob("*") if not p.is_symlink() and p.stat().st_mode & 0o022]
    assert (root / "etc/foulwatch").stat().st_mode & 0o007 == 0
    assert (root / "etc/foulwatch/site.yaml").stat().st_gid == gid


@needs_root
def test_the_cycle_and_seq_go_on_through_upgrade_rollback_and_reinstall(bundle, root, scratch):
    original, site = version(root), root / "etc/foulwatch/site.yaml"
    with Mosquitto(scratch) as broker, MidCycle() as plant:
        plant.backfill(load_site(plant.write_site(site, broker, poll="0.1 s", interval="0.3 s")))
        steps = [
            (lambda: install(variant(bundle, scratch, "9.0"), root), "9.0"),
            (lambda: setup(root, "rollback"), original),
            (lambda: setup(root, "uninstall") + install(bundle, root), original),
        ]
        run_as_the_service(root, broker)
        for step, expected in steps:
            before = data(root)
            assert "It reads the saved state" in step()
            assert (version(root), data(root)) == (expected, before)
            assert run_as_the_service(root, broker)[-1]["forecast"] == "lstm"
    results = stored_results(root / "var/lib/foulwatch")
    assert [result.seq - results[0].seq for result in results] == list(range(len(results)))
    assert {result.cycle for result in results} == {1}


def test_two_releases_are_kept_and_the_same_bundle_mends_its_own(bundle, root, scratch):
    install(variant(bundle, scratch, "9.0"), root)
    install(newest := variant(bundle, scratch, "9.1"), root)
    shutil.rmtree(root / "opt/foulwatch/current/lib/typer")
    install(newest, root)
    assert (version(root), releases(root)) == ("9.1", ["9.0", "9.1"])
    setup(root, "rollback")
    assert version(root) == "9.0"


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({"foulwatch/daemon/loop.py": "import absent_library"}, "a library does not load"),
        ({"foulwatch_models/lstm.onnx": "x"}, "checksum"),
        ({"foulwatch/store/database.py": "SCHEMA_VERSION = 0"}, "newer"),
    ],
)
def test_a_release_that_fails_its_check_is_not_switched_to(bundle, root, scratch, edits, words):
    with Mosquitto(scratch) as broker, MidCycle() as plant:
        plant.backfill(load_site(plant.write_site(root / "etc/foulwatch/site.yaml", broker)))
    before = version(root), releases(root), data(root)
    said = install(variant(bundle, scratch, "9.0", edits), root, status=1)
    assert "nothing is switched" in said
    assert words in said
    assert (version(root), releases(root), data(root)) == before


def test_a_rollback_is_refused_if_the_old_release_cannot_read_the_site(bundle, root, scratch):
    newer = {
        "foulwatch/site/model.py": "FORMAT_VERSION = type('Any', (), {'__ne__': lambda *_: 0})()"
    }
    install(variant(bundle, scratch, "9.0", newer), root)
    site = root / "etc/foulwatch/site.yaml"
    site.write_text(site.read_text().replace("version: 1", "version: 2"))
    assert "site.yaml:3" in setup(root, "rollback", status=1)
    assert version(root) == "9.0"


def test_a_release_that_does_not_stay_up_is_taken_back(bundle, root, scratch, monkeypatch):
    from installer import SetupError
    from installer.package import Package
    from installer.releases import Releases
    from installer.system import System

    class Fussy(System):
        def is_started(self):
            return True

        def restart(self):
            started.append(version(root))
            if started[-1] == "9.0":
                raise SetupError("it crashed")

    started, original = [], version(root)
    monkeypatch.setattr("sys.executable", SYSTEM_PYTHON)
    package = Package(variant(bundle, scratch, "9.0"))
    monkeypatch.setattr(package, "require_fit", lambda: None)  # pytest may run on another Python
    with pytest.raises(SetupError, match=f"so {original}-.* is back"):
        Releases(Fussy(root)).install(package)
    assert (started, releases(root)) == (["9.0", original], [original])
    assert "no earlier release" in setup(root, "rollback", status=1)


@pytest.fixture
def upgraded(bundle, root, scratch):
    """A gateway that ran 09b0356, installed by that release's own installer, and its broker."""
    old = released_bundle(bundle, scratch)
    setup(root, "uninstall")
    install(old, root)
    with Mosquitto(scratch) as broker, MidCycle() as plant:
        site = plant.write_site(root / "etc/foulwatch/site.yaml", broker)
        log = write_log(scratch / "log.csv", load_site(site), plant.history)
        call(root / "usr/local/bin/foulwatch", "backfill", site, log)
        plant.write_site(site, broker, poll="0.1 s", interval="0.3 s")
        run_as_the_service(root, broker)
        yield old, broker


def assert_one_unbroken_history(root):
    results = stored_results(root / "var/lib/foulwatch")
    assert [result.seq - results[0].seq for result in results] == list(range(len(results)))
    hours = [result.operating_h for result in results]
    assert hours == sorted(hours) and {result.cycle for result in results} == {1}


@needs_root
def test_a_rollback_to_the_first_release_keeps_every_result(bundle, root, scratch, upgraded):
    old, broker = upgraded
    original = version(root)
    assert "It reads the saved state" in install(variant(bundle, scratch, "9.0"), root)
    run_as_the_service(root, broker)
    assert "written by a newer foulwatch" in install(old, root, status=1)

    assert "older format again" in setup(root, "rollback")
    assert version(root) == original
    assert run_as_the_service(root, broker)[-1]["forecast"] == "lstm"

    setup(root, "rollback")  # forward again, by the old installer
    run_as_the_service(root, broker)
    call(root / "opt/foulwatch/current/bin/step-back", root / "etc/foulwatch/site.yaml")
    install(old, root)
    assert run_as_the_service(root, broker)[-1]["forecast"] == "lstm"
    assert_one_unbroken_history(root)


@needs_root
def test_a_rollback_whose_last_check_fails_leaves_the_newer_release_working(
    bundle, root, scratch, upgraded
):
    install(variant(bundle, scratch, "9.0"), root)
    run_as_the_service(root, upgraded[1])
    with (root / "opt/foulwatch/previous/lib/foulwatch/store/database.py").open("a") as source:
        source.write("SCHEMA_VERSION = 0\n")
    assert "nothing is switched" in setup(root, "rollback", status=1)
    assert version(root) == "9.0"
    assert run_as_the_service(root, upgraded[1])[-1]["forecast"] == "lstm"
    assert_one_unbroken_history(root)


@needs_root
def test_a_release_that_raises_the_format_and_then_dies_is_taken_back(
    bundle, root, scratch, upgraded, monkeypatch
):
    from installer import SetupError
    from installer.package import Package
    from installer.releases import Releases
    from installer.system import System

    class Fussy(System):
        def is_started(self):
            return True

        def restart(self):
            run_as_the_service(root, upgraded[1])
            started.append(version(root))
            if started[-1] == "9.0":
                raise SetupError("it crashed")

    started, original = [], version(root)
    monkeypatch.setattr("sys.executable", SYSTEM_PYTHON)
    package = Package(variant(bundle, scratch, "9.0"))
    monkeypatch.setattr(package, "require_fit", lambda: None)
    with pytest.raises(SetupError, match="is back"):
        Releases(Fussy(root)).install(package)
    assert started == ["9.0", original]
    assert_one_unbroken_history(root)


def test_a_first_site_file_is_taken_only_if_sound_and_never_replaces_one(bundle, scratch):
    light, root, bad = variant(bundle, scratch, "9.0"), scratch / "root", scratch / "bad.yaml"
    bad.write_text(EXAMPLE.read_text().replace("92 m2", "92"))
    assert "area" in install(light, root, "--site", bad, status=1)
    assert data(root) == {}
    install(light, root, "--site", EXAMPLE)
    assert "never replaced" in install(light, root, "--site", bad, status=1)
    assert data(root) == {"site.yaml": EXAMPLE.read_bytes()}


def test_uninstall_keeps_the_data_unless_told_to_purge(bundle, root):
    (root / "var/lib/foulwatch/history.db").write_text("results")
    before = data(root)
    setup(root, "uninstall")
    left = {str(path.relative_to(root)) for path in root.rglob("foulwatch*")}
    assert (left, data(root)) == ({"etc/foulwatch", "var/lib/foulwatch"}, before)
    assert account(root)
    install(bundle, root, "uninstall", "--purge")
    assert (list(root.rglob("foulwatch*")), account(root)) == ([], None)


@pytest.mark.parametrize("harm", ["truncated", "missing", "stray", "no checksums"])
def test_a_damaged_bundle_changes_nothing(bundle, scratch, harm):
    copy = shutil.copytree(bundle, scratch / "copy")
    (wheel,) = copy.glob("wheels/rich-*")
    {
        "truncated": lambda: os.truncate(wheel, 1000),
        "missing": wheel.unlink,
        "stray": (copy / "wheels/rich-1.0-py3-none-any.whl").touch,
        "no checksums": (copy / "SHA256SUMS").unlink,
    }[harm]()
    said = install(copy, scratch / "root", status=1)
    assert ("is no bundle" if harm == "no checksums" else "rich-") in said
    assert not (scratch / "root").exists()


@pytest.mark.parametrize("manifest", [{"architecture": "armv7"}, {"python": "3.99"}])
def test_a_bundle_for_another_gateway_names_the_one_to_build(bundle, scratch, manifest):
    said = install(variant(bundle, scratch, "9.0", **manifest), scratch / "root", status=1)
    fits = json.loads((bundle / "bundle.json").read_text())
    assert f"bundle.py {fits['architecture']} --python {fits['python']}" in said
    assert not (scratch / "root").exists()


def test_one_installer_at_a_time(bundle, root):
    with (root / "opt/foulwatch/.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "another installer" in install(bundle, root, status=1)


def test_the_check_before_a_reload_names_the_fault(root):
    site, verify = root / "etc/foulwatch/site.yaml", root / "opt/foulwatch/current/bin/verify"
    assert "accepts" in call(verify, site)
    site.write_text(site.read_text().replace("area:", "aera:"))
    assert "aera" in call(verify, site, status=1)
