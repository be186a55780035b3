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

# Putting pip into a new environment takes longer than installing all else. So the pip of $(PYTHON) is tried first.
$(BIN)/uv:
	@echo "Making .venv and fetching the installer uv. This happens once."
	$(PYTHON) -m venv --without-pip .venv
	@$(PYTHON) -m pip --python $(BIN)/python $(fetch_uv) 2>/dev/null || ($(own_pip) $(fetch_uv))

fetch_uv = install --quiet --disable-pip-version-check -c constraints.txt uv
own_pip = $(BIN)/python -m ensurepip --default-pip >/dev/null && $(BIN)/python -m pip
# uv is several times faster than pip, but does not read pip's settings, such as a company's mirror.
install = $(BIN)/uv pip install --python $(BIN)/python -c constraints.txt pip -e $(1) \
	|| ($(own_pip) install -c constraints.txt -e $(1))

.venv/.run: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.)
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,'.[$*]')
	touch $@
