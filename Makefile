# Needs Python 3.11 or later and Rust. Everything else goes into .venv, at pinned versions.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
export VIRTUAL_ENV := $(CURDIR)/.venv
# The tests start hundreds of processes, which should not each compile epi again.
unexport PYTHONDONTWRITEBYTECODE
KERNEL := Cargo.toml Cargo.lock $(shell find rust/kernel rust/bindings rust/web -name '*.rs' -o -name Cargo.toml)

.PHONY: install demo test test-python test-rust test-docs test-install test-lowest
.PHONY: test-combinations fuzz fuzz-damage fuzz-parsers fuzz-kernel
.PHONY: lint lint-python lint-rust lint-web benchmark benchmark-peers lock

install: .venv/installed

demo: install
	$(BIN)/epi fit nueva-esparta-posterior --out demo/posterior
	$(BIN)/epi fit nueva-esparta --out demo

# Side by side, because much of each uses one core or waits.
test:
	$(MAKE) --jobs=2 --output-sync=target --no-print-directory test-python test-rust lint-python lint-web

test-python: .venv/tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses=3 --dist=worksteal

test-rust: lint-rust
	cargo test --locked --quiet --package epi-kernel

test-docs: .venv/tools
	EPI_DOCS_IN_FULL=1 $(BIN)/pytest tests/docs

test-combinations: .venv/tools
	EPI_COMBINATIONS=300 $(BIN)/pytest --numprocesses=2 tests/kernel/test_combinations.py

# The tools of the tests may be of any version that goes with those of the dependencies.
test-lowest: .venv/tools
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip compile --quiet --python .venv/lowest --resolution lowest-direct --all-extras \
	    --no-deps --output-file .venv/lowest/lowest.txt pyproject.toml >/dev/null
	$(BIN)/uv pip install --quiet --python .venv/lowest --constraint .venv/lowest/lowest.txt \
	    --group test --editable '.[cluster,mpi,pandas]'
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/pytest --quiet --numprocesses=3 --dist=worksteal

FUZZ_SECONDS ?= 300
FUZZING := $(CURDIR)/target/fuzzing
# A hang or a blow-up counts as a fault, as a crash does.
FUZZ_LIMITS := -max_total_time=$(FUZZ_SECONDS) -timeout=15 -rss_limit_mb=2000 -max_len=20000

fuzz: fuzz-damage fuzz-parsers fuzz-kernel

fuzz-damage: .venv/tools
	EPI_FUZZ=100 $(BIN)/pytest --numprocesses=2 tests/fuzz tests/scenario/test_refusals.py

fuzz-parsers: .venv/tools
	$(BIN)/python -m pip install --quiet atheris
	rm -rf $(FUZZING)/parsers/faults
	PYTHONPATH=tests $(BIN)/python tests/fuzz/guided.py $(FUZZING)/parsers $(FUZZ_LIMITS)
	! ls $(FUZZING)/parsers/faults | grep .

fuzz-kernel: .venv/tools
	cargo install --quiet --locked --root .venv cargo-fuzz
	PYTHONPATH=tests $(BIN)/python -W ignore tests/fuzz/kernel_seeds.py $(FUZZING)
	for target in spec network; do cargo +nightly fuzz run --fuzz-dir rust/fuzz --sanitizer none \
	    --debug-assertions --target-dir target/fuzz $$target $(FUZZING)/$$target -- \
	    $(FUZZ_LIMITS) -malloc_limit_mb=500 -artifact_prefix=$(FUZZING)/ || exit; done

test-install: install
	tests/install.sh

lint: lint-python lint-rust lint-web

# The modules whose contents differ between systems.
SYSTEM_MODULES := asyncio|ctypes|errno|fcntl|mmap|msvcrt|multiprocessing|os|psutil|pwd|resource|select|shutil
SYSTEM_MODULES := $(SYSTEM_MODULES)|signal|socket|ssl|subprocess|sys|termios|threading|time|urllib|winreg

lint-python: .venv/tools
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	for system in win32 darwin; do $(BIN)/mypy --platform $$system --cache-dir .mypy_cache/$$system \
	    --config-file tests/mypy-systems.ini \
	    $$(grep -rlE --include='*.py' '^ *(import|from) ($(SYSTEM_MODULES))\b' python) || exit; done
	$(BIN)/stubtest epi._kernel
	$(BIN)/lint-imports

# micromamba fetches TypeScript and Biome, unless both are on the path.
WEB_TOOLS := $(if $(and $(shell command -v tsc),$(shell command -v biome)),,$(CURDIR)/.venv/web)
WITH_WEB_TOOLS := $(if $(WEB_TOOLS),micromamba run --prefix $(WEB_TOOLS))

lint-web: $(WEB_TOOLS)
	$(WITH_WEB_TOOLS) biome ci --error-on-warnings --colors=off
	$(WITH_WEB_TOOLS) tsc

$(CURDIR)/.venv/web: | .venv/created
	micromamba create --quiet --yes --prefix $@ --channel conda-forge typescript=5.9 biome=2.4

lint-rust: .venv/created
	cargo fmt --check
	cargo fmt --check --manifest-path rust/fuzz/Cargo.toml
	cargo clippy --locked --quiet --all-targets -- --deny warnings
	@# The path spares the build of libFuzzer, which checking doesn't need.
	CUSTOM_LIBFUZZER_PATH=./libfuzzer.a cargo clippy --locked --quiet --target-dir target \
	    --manifest-path rust/fuzz/Cargo.toml -- --deny warnings

# docs/benchmarks.md also has those that need a file of yours.
benchmark: .venv/tools
	for script in costs feature_costs copying scale calibration exact_posteriors sweep_memory generators network_loading \
	    topologies ages town space filter_speed server_load server_faults volunteer_throughput browser_speed; do \
	    $(BIN)/python benchmarks/$$script.py || exit; done

# Needs Debian's python3-graph-tool. It fails if a ratio is below the one set in benchmarks/compare.py.
benchmark-peers: install .venv/peers/installed
	$(BIN)/python benchmarks/compare.py --others .venv/peers/bin/python --chart docs/peers.png

.venv/peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --requirement $<
	touch $@

# Rewrites constraints.txt from pyproject.toml. Needs uv.
lock:
	echo 'maturin' | uv pip compile --quiet pyproject.toml - --all-extras --group test \
	    --universal --python-version 3.11 --no-header --no-annotate --output-file constraints.txt

.venv/created: constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epi needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt 'pip==26.*' maturin
	touch $@

.venv/installed: .venv/created pyproject.toml $(KERNEL)
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --no-build-isolation --editable .
	touch $@

.venv/tools: .venv/installed
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --group test
	touch $@
