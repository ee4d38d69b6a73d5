import math
import os
import subprocess
import sys

import numpy as np
import pytest

from foulwatch.inference.bundle import BundleError, load_bundle, shipped_folder
from foulwatch.inference.network import to_tensor
from tests.support.common import ROOT, require_tool
from tests.support.models import copy_bundle, replace_model, shipped

BACKENDS = ["onnxruntime", "numpy"]


@pytest.mark.parametrize("role", ["ffnn", "lstm"])
@pytest.mark.parametrize("batch", [1, 50])
def test_the_numpy_back_end_equals_onnx_runtime(role, batch):
    entry = getattr(shipped().manifest, role)
    example = to_tensor(entry.self_tests[1].features, entry.inputs, entry.steps)
    varied = np.random.default_rng(0).uniform(0.7, 1.3, (batch, *example.shape[1:]))
    inputs = ((example + 0.01) * varied).astype(np.float32)
    theirs, ours = (getattr(shipped(name), role).session(inputs) for name in BACKENDS)
    assert [shipped(name).backend for name in BACKENDS] == BACKENDS
    assert batch == 1 or np.ptp(theirs[:, 0]) > 0
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)


def test_the_domain_excludes_what_training_never_saw():
    network, features = shipped().lstm, shipped().manifest.lstm.self_tests[0].features
    assert network.in_domain(features)
    assert not network.in_domain(features | {"level": [50.0] * network.steps})
    assert not network.in_domain(features | {"level": [math.nan] * network.steps})
    assert not network.in_domain({k: v for k, v in features.items() if k != "gap"})


EDITS = {
    "format version 2": lambda m: m.update(version=2),
    "id: String should match": lambda m: m.update(id="../up"),
    "lstm.file: String should match": lambda m: m["lstm"].update(file="../lstm.onnx"),
    "lstm: Field required": lambda m: m.pop("lstm"),
    "checksum": lambda m: m["ffnn"].update(sha256="0" * 64),
    "reads 'moon_phase'": lambda m: m["ffnn"]["inputs"].append("moon_phase"),
    "gives 'days_left'": lambda m: m["lstm"].update(output="days_left"),
    "its ffnn gives": lambda m: m.update(ffnn=m["lstm"]),
    "reads 12 steps": lambda m: m["lstm"].update(steps=12),
    "must have 6 outputs": lambda m: m["lstm"]["self_tests"][0].update(outputs=[1.0]),
    "self-test gave": lambda m: m["lstm"]["inputs"].reverse(),
    "self-test lacks": lambda m: m["lstm"]["self_tests"][1]["features"].pop("gap"),
    "train the bundle again": lambda m: m["ffnn"]["inputs"].pop(),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("message", EDITS)
def test_an_unfit_manifest_is_refused(tmp_path, backend, message):
    with pytest.raises(BundleError, match=message):
        load_bundle(copy_bundle(tmp_path / "b", edit=EDITS[message]), backend)


@pytest.mark.parametrize("name", ["manifest.json", "ffnn.onnx", "lstm.onnx"])
@pytest.mark.parametrize("kept", [None, 0, 0.5])
def test_a_file_that_is_missing_or_cut_short_is_named(tmp_path, name, kept):
    path = copy_bundle(tmp_path / "b") / name
    content = path.read_bytes()
    path.unlink()
    if kept is not None:
        path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(BundleError, match=name):
        load_bundle(path.parent)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_wrong_model_with_a_right_checksum_is_refused(tmp_path, backend):
    folder = copy_bundle(tmp_path / "b")
    own, other = ((folder / f"{role}.onnx").read_bytes() for role in ("lstm", "ffnn"))
    middle = len(own) // 2
    blanked = own[:middle] + bytes(4000) + own[middle + 4000 :]
    for content in (b"", b"no model", own[:middle], blanked, other):
        replace_model(folder, "lstm", content)
        with pytest.raises(BundleError, match=r"lstm\.onnx"):
            load_bundle(folder, backend)


LOAD = """
from foulwatch.inference.bundle import load_bundle, shipped_folder
print(load_bundle(shipped_folder()).backend)
"""


def test_without_onnx_runtime_numpy_takes_over():
    code = "import sys; sys.modules['onnxruntime'] = None" + LOAD
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "numpy\n"


def test_onnx_runtime_keeps_no_telemetry(tmp_path):
    """Left to itself it writes a device id under HOME. The namespace has no network at all."""
    isolated = [require_tool("unshare"), "-rn"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this system allows no network namespace")
    silencers = ("CI", "ORT_DISABLE_TELEMETRY", "XDG_CACHE_HOME")
    env = {key: value for key, value in os.environ.items() if key not in silencers}
    code = LOAD + "import os, time; time.sleep(1); print(os.environ['ORT_DISABLE_TELEMETRY'])"
    output = subprocess.check_output(
        [*isolated, sys.executable, "-c", code], env=env | {"HOME": str(tmp_path)}, text=True
    )
    assert output.split() == ["onnxruntime", "1"]
    assert not list(tmp_path.iterdir())


def test_one_module_imports_onnx_runtime():
    sources = (path for top in ("edge", "export") for path in (ROOT / top).rglob("*.py"))
    forms = ("import onnxruntime", "from onnxruntime")
    importers = [
        path.name
        for path in sources
        if any(line.strip().startswith(forms) for line in path.read_text().splitlines())
    ]
    assert importers == ["ort_backend.py"]


def test_the_model_card_is_that_of_the_shipped_bundle():
    assert shipped().id in (shipped_folder() / "MODEL_CARD.md").read_text()


def test_a_run_neither_repeats_nor_overwrites_an_earlier_answer():
    theirs, ours = (shipped(name).ffnn for name in BACKENDS)
    rng = np.random.default_rng(0)
    shapes = [(rows, len(ours.inputs)) for rows in (1, 1, 1, 3, 3, 1, 1)]
    tensors = [rng.normal(0, 0.02, shape).astype(np.float32) for shape in shapes]
    for tensor, answer in zip(tensors, list(map(theirs.session, tensors)), strict=True):
        assert answer == pytest.approx(ours.session(tensor), abs=1e-6)


def test_a_row_is_run_only_inside_the_domain():
    network = shipped("onnxruntime").ffnn
    features = {name: (low + high) / 2 for name, (low, high) in network.domain.items()}
    features = dict.fromkeys(network.inputs, 0.0) | features
    assert network.run_rows([features]) == [network.run(features)]
    for name, (low, high) in network.domain.items():
        for odd in (low - 1e-3, high + 1e-3, math.nan):
            assert network.run_rows([features | {name: odd}]) == [None]
    for name in network.inputs:
        assert network.run_rows([{k: v for k, v in features.items() if k != name}]) == [None]
