PYTHON ?= python3
BIN := .venv/bin
# uv compiles no bytecode, so Python must be free to keep what it compiles. Else every start is slow.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint bench paper

run: .venv/.run
	$(BIN)/evi serve $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

paper: .venv/.bench
	$(BIN)/python -m benchmarks.paper $(ARGS)

$(BIN)/uv:
	@echo "Making .venv and fetching the installer uv. This happens once."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt uv

# uv is several times faster than pip, but does not read pip's settings, such as a company's mirror.
install = $(BIN)/uv pip install --python $(BIN)/python -c constraints.txt -e $(1) \
	|| $(BIN)/pip install -c constraints.txt -e $(1)

.venv/.run: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.)
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,'.[$*]')
	touch $@
