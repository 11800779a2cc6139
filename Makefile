# README.md and docs/testing.md describe these targets.
.PHONY: demo deb test lint bench faults full-size soak fuzz upgrade build-packages rig

RIG := tests/rig/all run
# Most tests wait on other processes, so more of them run at once than there are cores.
TEST_THREADS ?= 4

demo: build-packages
	cargo run --locked -- demo

deb: build-packages
	cargo build --locked --release
	packaging/build-deb target/release/fedav target/deb

test: rig node_modules
	cargo test --locked --no-run
	$(RIG) -- cargo test --locked --no-fail-fast -- --test-threads $(TEST_THREADS)

lint: build-packages node_modules
	@echo shellcheck | packaging/install-packages -
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	git grep -lE '^#!/bin/(ba)?sh' | xargs shellcheck
	npm run lint
	python3 -m venv target/linters && target/linters/bin/pip install -q ruff mypy cryptography
	target/linters/bin/ruff check .
	target/linters/bin/mypy --strict benches

# PARTS may name some of: near far disk protocols cluster login sessions crowd growth people
bench: rig
	@echo wrk | packaging/install-packages -
	cargo bench --locked --bench compare --no-run
	$(RIG) s3 s3fast -- cargo bench --locked --bench compare -- $(PARTS)

faults: rig
	FEDAV_FAULT_ROUNDS=2000 FEDAV_FAULT_LANES=10 $(RIG) -- cargo test --locked --release --test stores faults:: -- --nocapture

full-size: rig
	FEDAV_FULL_SIZE=1 $(RIG) s3 -- cargo test --locked --release --test webdav davfs:: -- --nocapture

soak: rig
	FEDAV_SOAK_SECONDS=600 $(RIG) s3 -- cargo test --locked --release --test cluster soak -- --nocapture

# The oldest release, built from the history.
RELEASE ?= 350ff1c
upgrade: rig
	mkdir -p target/$(RELEASE) && git archive $(RELEASE) | tar -x -C target/$(RELEASE)
	cd target/$(RELEASE) && cargo build --locked --target-dir target
	FEDAV_RELEASE=$(CURDIR)/target/$(RELEASE)/target/debug/fedav $(RIG) -- cargo test --locked --test operating upgrade::

fuzz: build-packages
	fuzz/run

build-packages:
	@packaging/install-packages packaging/build-packages
	@command -v cargo >/dev/null || { echo "fedav needs Rust 1.95 or later; see https://rustup.rs" >&2; exit 1; }

rig: build-packages
	@packaging/install-packages tests/packages
	tests/rig/idp install
	tests/rig/stores install

node_modules: package.json
	@command -v npm >/dev/null || echo npm | packaging/install-packages -
	npm ci --ignore-scripts --no-audit --no-fund
	@touch $@
