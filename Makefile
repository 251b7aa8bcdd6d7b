# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 8 --dist loadfile
GPU_EXTRA := $(shell nvidia-smi -L 2>/dev/null | grep -q GPU && echo ,cuda12)
BENCHMARKS := targets peers sweeps memory paper significance accuracy cuda_compiler gpu

.PHONY: demo test test-cuda lint bench

demo: .venv/demo
	$(BIN)/gpuhos bicoherence examples/data/ecg.csv --fs 360 --nperseg 1024 --smooth 3 \
		--bands 0 40 0 20 --domain principal --backend cpu --peaks 5 --plot ecg.png

test: lint
	$(PYTEST)

test-cuda: .venv/test
	$(PYTEST) -k cuda

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m bench.$$name --write; done

.venv/ready:
	$(PYTHON) -m venv .venv
	$(INSTALL) 'pip>=25.1'
	touch $@

.venv/demo: pyproject.toml .venv/ready
	$(INSTALL) --editable '.[plot]'
	touch $@

.venv/test: pyproject.toml .venv/ready
	$(INSTALL) --editable '.[all$(GPU_EXTRA)]' --group test --group lint --group cuda-proof
	touch $@

.venv/bench: .venv/test
	$(INSTALL) --group bench
	touch $@
