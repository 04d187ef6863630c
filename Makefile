PYTHON ?= python3
BIN := .venv/bin

T_K := U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, (1 - alpha)*P(Z == k)/E(share(Z)))
LAW := Z ~ categorical(0.3, 0.7); e ~ gamma(3, 1); X = 1 - Z + (2 - Z)*e
PIMA := high = bmi > 41.77; U = (glucose - mean(glucose, by=high))/sd(glucose, by=high); \
quantile(U, (1 - alpha)*[P(high), P(~high)]/E(share(high)))

.PHONY: demo test test-slow quick hunt lint benchmark clean

demo: .venv/installed
	$(BIN)/theorycheck verify '$(T_K)' --law '$(LAW)' --set alpha=0.25,k=0 --seed 1
	$(BIN)/theorycheck estimate '$(PIMA)' --data pima --where '(glucose > 0) & (bmi > 0)' --set alpha=0.1 --seed 1

test: .venv/installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -q -rs -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -q -rs -m slow

quick: .venv/installed-test
	$(BIN)/pytest -m quick -q -rs

# make hunt CASES=1000 SEED=1 PROCESSES=4. Without SEED the cases are fresh.
CASES ?= 200
PROCESSES ?= 2
hunt: .venv/installed
	$(BIN)/python -m hunt --cases $(CASES) --processes $(PROCESSES) $(if $(SEED),--seed $(SEED))

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-benchmark
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/designs.py
	$(BIN)/python benchmarks/curves.py
	$(BIN)/python benchmarks/waiting.py

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
