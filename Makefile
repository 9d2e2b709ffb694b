PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-all lint reference figures notebooks
.PHONY: bench bench-settings bench-scaling bench-scaling-histories bench-workers bench-driver bench-equilibrium

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sse-dask needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

.venv-oqupy/.installed:
	$(PYTHON) -m venv .venv-oqupy
	.venv-oqupy/bin/python -m pip install --quiet "oqupy>=0.5,<0.6"
	touch $@

demo: .venv/.installed
	$(BIN)/sse-dask run examples/dimer-scan.toml -o demo/dimer.zarr
	$(BIN)/sse-dask plot demo/dimer.zarr -o demo/dimer.png
	$(BIN)/sse-dask run examples/landau-zener.toml -o demo/sweep.zarr
	$(BIN)/sse-dask plot demo/sweep.zarr -o demo/sweep.png
	$(BIN)/sse-dask reproduce phase-diagram --quality quick -o demo

test: .venv/.installed-test
	$(BIN)/python -m pytest -rs -m "not slow" --numprocesses 2 $(ARGS)

# The slow tests time out or race if they share their cores, so they run one at a time.
test-all: test
	$(BIN)/python -m pytest -rs -m slow $(ARGS)

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy sse_dask workflows

reference: .venv/.installed
	$(BIN)/python docs/reference.py

figures: .venv/.installed
	$(BIN)/sse-dask reproduce all -o studies
	$(BIN)/sse-dask run examples/landau-zener.toml -o studies/sweep.zarr --overwrite
	$(BIN)/sse-dask plot studies/sweep.zarr -o studies/sweep.png
	cp studies/*.png docs/figures

notebooks: .venv/.installed-test
	$(BIN)/python notebooks/refresh.py

bench: .venv/.installed-test .venv-oqupy/.installed
	$(BIN)/python benchmarks/peers.py --oqupy-python .venv-oqupy/bin/python $(ARGS)

bench-settings: .venv/.installed-test
	$(BIN)/python benchmarks/refine.py $(ARGS)

bench-scaling: .venv/.installed
	$(BIN)/python benchmarks/scaling.py

bench-scaling-histories: .venv/.installed
	$(BIN)/python benchmarks/histories_scaling.py

bench-workers: .venv/.installed
	$(BIN)/python benchmarks/workers.py $(ARGS)

bench-driver: .venv/.installed-cluster
	$(BIN)/python benchmarks/driver.py

bench-equilibrium: .venv/.installed
	$(BIN)/python benchmarks/equilibrium.py
