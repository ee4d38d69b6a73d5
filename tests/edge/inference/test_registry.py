import json
import os
import shutil
import stat
import threading

import pytest

from foulwatch.inference import registry
from foulwatch.inference.bundle import BundleError
from tests.support.common import SUGAR_MILL, run_cli
from tests.support.models import copy_bundle, shipped


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def install(state, bundle_id, **options):
    source = state.parent / f"source-{len(list(state.parent.iterdir()))}"
    return registry.install(state, copy_bundle(source, bundle_id, **options))


def active(state):
    return registry.load_active(state).id


def test_rollback_retraces_the_installs(state):
    assert active(state) == shipped().id
    stamps = [registry.active_stamp(state)]
    for name in ("a", "b", "a"):
        assert install(state, name).id == active(state) == name
        assert registry.active_stamp(state) != stamps[-1]
        stamps.append(registry.active_stamp(state))
    assert [registry.rollback(state).id for _ in range(2)] == ["b", shipped().id]
    with pytest.raises(BundleError, match="nothing to roll back"):
        registry.rollback(state)


def test_a_refused_bundle_changes_nothing(state):
    install(state, "a")
    stamp = registry.active_stamp(state)
    with pytest.raises(BundleError, match="checksum"):
        install(state, "b", edit=lambda manifest: manifest["lstm"].update(sha256="0"))
    with pytest.raises(BundleError, match="another bundle with the id a"):
        install(state, "a", edit=lambda manifest: manifest.update(trained_on="other data"))
    with pytest.raises(BundleError, match="reserved"):
        install(state, "active.json")
    assert (active(state), registry.active_stamp(state)) == ("a", stamp)


def test_damage_after_the_install_can_be_left_behind_or_mended(state):
    for name in "abc":
        install(state, name)
    (state / "models" / "b" / "lstm.onnx").write_bytes(b"")
    assert registry.rollback(state).id == "a"
    assert install(state, "b").id == active(state) == "b"
    (state / "models" / "active.json").write_text("{")
    with pytest.raises(BundleError, match="damaged"):
        active(state)
    assert registry.rollback(state).id == active(state) == shipped().id


def test_a_power_cut_at_any_step_leaves_the_old_bundle_or_the_new(tmp_path, monkeypatch):
    source, found = copy_bundle(tmp_path / "new", "new"), []
    state = tmp_path / "state"
    install(state, "old")
    sync = os.fsync

    def look(descriptor):
        found.append(active(state))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", look)
    registry.install(state, source)
    assert found == ["old"] * (len(found) - 1) + ["new"] and len(found) > 3


def test_installs_at_the_same_time_are_all_kept(state, tmp_path):
    sources = [copy_bundle(tmp_path / name, name) for name in "abcd"]
    threads = [threading.Thread(target=registry.install, args=(state, s)) for s in sources]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(folder.name for folder in registry.folders(state)[1:]) == list("abcd")


def test_the_daemons_user_can_read_what_a_strict_umask_installed(state):
    before = os.umask(0o077)
    try:
        install(state, "a")
    finally:
        os.umask(before)
    assert all(path.stat().st_mode & stat.S_IROTH for path in state.rglob("*"))


def test_the_commands(tmp_path):
    site = shutil.copy(SUGAR_MILL / "site.yaml", tmp_path)
    tuned = copy_bundle(tmp_path / "t", "tuned-1", lambda m: m.update(trained_on="[red]x\x1b[2J"))
    refused = run_cli("models", "install", site, tmp_path / "absent")
    assert refused.returncode == 1 and "Nothing was installed" in refused.stderr
    assert "Installed tuned-1" in run_cli("models", "install", site, tuned).stdout
    listed = run_cli("models", "list", site)
    assert listed.returncode == 0 and "* tuned-1 (active)" in listed.stdout
    assert "[red]x" in listed.stdout and "\x1b" not in listed.stdout
    (tmp_path / "state" / "models" / "tuned-1" / "ffnn.onnx").unlink()
    listed = run_cli("models", "list", site, "--json")
    assert listed.returncode == 1
    assert "ffnn.onnx" in json.loads(listed.stdout)["bundles"][1]["problem"]
    assert (
        json.loads(run_cli("models", "rollback", site, "--json").stdout)["active"] == shipped().id
    )
