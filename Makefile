# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
LEAST_PYTHON := $(shell sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)

.PHONY: demo explore test test-oldest lint docs bench gallery

demo: .venv/has-flowopt
	$(BIN)/flowopt compare "(1-x)^2 + 100(y-x^2)^2" --flow whiplash --scheme symplectic_euler \
		--x0 -1.5,2 --step 1e-3 --t-end 10 --out report.html

explore: .venv/has-explore
	$(BIN)/flowopt explore

test: .venv/has-test
	$(BIN)/python -m pytest -n auto

# The tests, or those in ONLY, with each dependency at the lower bound that pyproject.toml declares.
test-oldest: $(OLDEST)/has-test
	$(OLDEST)/bin/python -m pytest $(or $(ONLY),-n auto)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. It is built afresh, so that no old warning is forgotten.
docs: .venv/has-docs
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

gallery: .venv/has-flowopt
	$(BIN)/python docs/pictures/draw.py

# An environment that could not be finished is removed, unless its folder was there before.
$(BIN)/pip $(OLDEST)/bin/pip: %/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < tuple(map(int, "$(LEAST_PYTHON)".split("."))))' \
		|| { echo "flowopt needs Python $(LEAST_PYTHON) or later, which $(PYTHON) is not." \
			"Name one, as in: make $(MAKECMDGOALS) PYTHON=python$(LEAST_PYTHON)" >&2; exit 1; }
	if [ -e $* ]; then $(PYTHON) -m venv $*; else $(PYTHON) -m venv $* || { rm -rf $*; exit 1; }; fi

.venv/has-flowopt: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

# heyoka, a benchmark peer, does not build from source.
.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --only-binary heyoka -e ".[$*]"
	touch $@

# Old releases have wheels for old Pythons only, so this needs Python 3.11 or 3.12.
$(OLDEST)/has-test: pyproject.toml .ci/lower_bounds.py | $(OLDEST)/bin/pip
	$(OLDEST)/bin/python .ci/lower_bounds.py > $(OLDEST)/lower-bounds.txt
	$(OLDEST)/bin/pip install --quiet --only-binary :all: -c $(OLDEST)/lower-bounds.txt -e ".[test]"
	touch $@
