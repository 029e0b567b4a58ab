PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test examples lint bench calibrate docs

demo: .venv/.demo
	$(BIN)/torchgof demo

# Files run in their own order, which ends on short ones, so that neither worker waits for the other.
test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder -q

examples: .venv/.dev
	$(BIN)/pytest --numprocesses=2 --dist=loadgroup -q -m example tests/examples tests/test_docs.py tests/distributed

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

calibrate: .venv/.dev
	$(BIN)/python -m benchmarks.calibrate $(ARGS)

docs: .venv/.docs
	$(BIN)/mkdocs build --strict --quiet

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp file for each extra, renewed when the dependencies change.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
