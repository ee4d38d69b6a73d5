"""Copies of the shipped bundle, to damage and to install."""

import hashlib
import json
import shutil
from functools import cache

from foulwatch.inference.bundle import load_bundle, shipped_folder


@cache
def shipped(backend="auto"):
    return load_bundle(shipped_folder(), backend)


def copy_bundle(folder, bundle_id="copy-1", edit=lambda manifest: None):
    folder.mkdir(parents=True)
    for name in ("ffnn.onnx", "lstm.onnx"):
        shutil.copy(shipped_folder() / name, folder)
    manifest = json.loads((shipped_folder() / "manifest.json").read_text()) | {"id": bundle_id}
    edit(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def replace_model(folder, role, content):
    """With a checksum that fits, so that only the later checks can refuse it."""
    (folder / f"{role}.onnx").write_bytes(content)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest[role]["sha256"] = hashlib.sha256(content).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest))
