# Every target sets up what it needs in .venv.
PYTHON ?= python3
OLDEST_PYTHON ?= 3.11
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 8 --dist loadfile
GPU_EXTRA := $(shell nvidia-smi -L 2>/dev/null | grep -q GPU && echo ,cuda12)
BENCHMARKS := targets costs peers sweeps memory text paper significance gauntlet accuracy cuda_compiler gpu

FIGURES := idea burst comodulogram delay photon_counts clustering envelopes transfer wake

.PHONY: demo test test-quick docs test-cuda test-minimums lint bench figures

demo: .venv/demo
	GPUHOS_BACKEND=cpu $(BIN)/gpuhos look examples/data/ecg.csv --fs 360 --plot ecg.png

test: lint docs
	$(PYTEST)

test-quick: .venv/test
	$(PYTEST) -m 'not slow'

docs: .venv/test
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html

test-cuda: .venv/test
	$(PYTEST) -k cuda

# On the oldest Python and the oldest release of each library that pyproject.toml allows.
test-minimums: .venv/ready
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --seed --python $(OLDEST_PYTHON) .venv/minimums
	$(BIN)/uv pip install --quiet --python .venv/minimums --resolution lowest-direct \
		--editable '.[all]' --group test --group cuda-proof
	.venv/minimums/bin/$(notdir $(PYTEST))

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m bench.$$name --write; done

figures: .venv/test
	$(BIN)/gpuhos look examples/data/ecg.csv --fs 360 --plot docs/images/ecg.png
	set -e; cd docs/images; for name in $(FIGURES); do ../../$(BIN)/python ../../examples/$$name.py; done

.venv/ready:
	$(PYTHON) -m venv .venv
	$(INSTALL) 'pip>=25.1'
	touch $@

.venv/demo: pyproject.toml .venv/ready
	$(INSTALL) --editable '.[plot]'
	touch $@

.venv/test: pyproject.toml .venv/ready
	$(INSTALL) --editable '.[all$(GPU_EXTRA)]' --group test --group lint --group docs --group cuda-proof
	touch $@

.venv/bench: .venv/test
	$(INSTALL) --group bench
	touch $@
