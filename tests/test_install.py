"""The base install, in an environment of its own outside the checkout. pip needs its index."""

import csv
import os
import subprocess
import sys

import pytest

from tests.support.common import ROOT, require_tool

ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd, status=0):
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=1200
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def wheel(folder):
    """Built from the source distribution, which is thereby tested too."""
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


def git_url(_folder):
    require_tool("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
@pytest.mark.slow
def test_it_runs_its_shipped_models_without_torch(tmp_path, source):
    python, foulwatch = (tmp_path / "env" / "bin" / name for name in ("python", "foulwatch"))
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(python, "-m", "pip", "install", "--no-compile", source(tmp_path), cwd=tmp_path)

    def use(arguments, status=0):
        return run(foulwatch, *arguments.split(), cwd=tmp_path, status=status)

    use("sim --out log.csv --site-out site.yaml --cycles 1 --sample 1h")
    use("replay site.yaml log.csv --out results.csv")
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        midway = list(csv.DictReader(file))[150]
    assert (midway["k_f_source"], midway["forecast"]) == ("ffnn", "lstm")

    assert "replay" in use("--help")  # which imports every command
    assert "bool" not in use("status --help")  # a flag takes no value
    assert "foulwatch[demo]" in use("demo", status=1)
    assert "No module named 'torch'" in run(python, "-c", "import torch", cwd=tmp_path, status=1)
