# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench gallery

demo: .venv/has-flowopt
	$(BIN)/flowopt compare "(1-x)^2 + 100(y-x^2)^2" --flow whiplash --scheme symplectic_euler \
		--x0 -1.5,2 --step 1e-3 --t-end 10 --out report.html

test: .venv/has-test
	$(BIN)/python -m pytest -n auto

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

gallery: .venv/has-flowopt
	$(BIN)/python docs/pictures/draw.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-flowopt: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

# heyoka, a benchmark peer, does not build from source.
.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --only-binary heyoka -e ".[$*]"
	touch $@
