# Each target builds the environment that it needs. `make` alone lists them.

# The first Python of 3.11 or later; choose another with `make demo PYTHON=/path/to/python`.
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python3.14 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
NEW_VENV = $(or $(PYTHON),$(error foulwatch needs Python 3.11 or later; install it, or name it with PYTHON=)) -m venv

DEMO := .venv-demo
DEV := .venv
INSTALL := -m pip install --quiet --disable-pip-version-check
TORCH := $(shell grep -o 'torch==[0-9.]*' pyproject.toml)
# The tests wait on servers for half of their time, so four workers fill two cores. A file stays
# with one worker, which then builds its fixtures once.
WORKERS ?= 4
PYTEST = $(DEV)/bin/python -m pytest --numprocesses $(WORKERS) --dist loadfile

.DEFAULT_GOAL := help
.PHONY: help demo test test-slow lint reference models bundle deb arm bench clean

help:
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "make %-10s %s\n", $$1, $$2}'

demo: $(DEMO)/.ready ## watch a simulated heater foul and get cleaned, in a minute
	@$(DEMO)/bin/foulwatch demo $(ARGS)
	@echo "Next: $(DEMO)/bin/foulwatch --help"

test: $(DEV)/.ready ## run all but the slow tests, in parallel; ARGS go to pytest
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: $(DEV)/.ready ## run the slow tests: installs, training and long runs
	$(PYTEST) -m slow $(ARGS)

lint: $(DEV)/.ready ## check style, types and the layers
	$(DEV)/bin/ruff check
	$(DEV)/bin/ruff format --check
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports --no-logo

reference: $(DEV)/.ready ## write the site file's schema, and the tables of keys and MQTT fields
	$(DEV)/bin/python docs/generate.py

models: $(DEV)/.ready ## train the shipped networks again, from fixed seeds
	$(DEV)/bin/python -m foulwatch_export.build $(ARGS)

bundle: $(DEV)/.ready ## build the offline installer in dist/; ARCH=arm64, armv7 or x86-64
	$(DEV)/bin/python deploy/bundle.py $(or $(ARCH),arm64) $(ARGS)

deb: $(DEV)/.ready ## build the Debian packages in dist/; all three, or ARCH=arm64, armhf or amd64
	$(DEV)/bin/python deploy/deb.py $(ARCH) $(ARGS)

arm: $(DEV)/.ready ## run the ARM bundles under qemu, and compare their numbers with this machine's
	$(DEV)/bin/python -m tests.deploy.emulated

bench: $(DEV)/.ready ## run the benchmarks; ONLY="footprint disk" picks some
	$(DEV)/bin/python -m tests.benchmarks $(ONLY)

clean: ## remove the environments, caches and build products
	rm -rf $(DEMO) $(DEV) build dist .hypothesis .*_cache

$(DEMO)/.ready: pyproject.toml
	@echo "Installing foulwatch into $(DEMO), once"
	@$(NEW_VENV) $(DEMO)
	@$(DEMO)/bin/python $(INSTALL) --no-compile --editable '.[demo]'
	@touch $@

# PyPI's torch for Linux brings several GB of CUDA, so PyTorch's own CPU build is tried first,
# unless pip has been given other sources. pysparkplug, a test oracle, would downgrade paho-mqtt.
$(DEV)/.ready: pyproject.toml
	@echo "Installing foulwatch and its development tools into $(DEV), once"
	@test -x $(DEV)/bin/pip || $(NEW_VENV) $(DEV)
	@test "$$(uname)" != Linux \
		|| $(DEV)/bin/python -m pip config list | grep -E 'index|find-links' >/dev/null \
		|| $(DEV)/bin/python $(INSTALL) --no-deps --retries 1 \
			--index-url https://download.pytorch.org/whl/cpu $(TORCH) \
		|| echo "PyTorch's CPU build is out of reach; taking PyPI's larger one"
	$(DEV)/bin/python $(INSTALL) --editable '.[dev]'
	$(DEV)/bin/python $(INSTALL) --no-deps pysparkplug==0.6.1
	@touch $@
