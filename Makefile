PYTHON := tests/cluster/python
# Test files that run at once, each on a control plane of its own. Each waits for most of its time.
JOBS ?= 5
# The sdp feature, where LAPACK is there to link. Builds and tests agree on it, so that the crate is compiled once.
FEATURES ?= $(if $(filter /%,$(shell cc -print-file-name=liblapack.so)),--features sdp)
# The parts of `make nodes`, each on guests of its own.
RUNS ?= main routing
MAIN_JOB := $(addprefix tests/e2e/,test_main_job.py test_hedged.py test_chart.py)
RELEASE_BIN := $(or $(COMMGRAPH_BIN),$(or $(CARGO_TARGET_DIR),target)/release/commgraph)

.PHONY: help build tools demo cluster nodes test e2e oldest cost istio day soak scale lint generate dist crate release

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9]+:.*## / {printf "  make %-9s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

build: ## Build the debug binary, unless COMMGRAPH_BIN names one
ifndef COMMGRAPH_BIN
	cargo build --locked $(FEATURES)
endif

release: ## Build the static release binary, unless COMMGRAPH_BIN names one
ifndef COMMGRAPH_BIN
	cargo rustc --locked --release --bin commgraph -- -C target-feature=+crt-static
endif

tools: ## Build the control plane, kubectl and Helm into the cache (once, about 10 minutes)
	@$(PYTHON) -c 'from harness import tools; tools.build_all()'

demo: build tools ## Watch the operator gather a shop's services, on a real control plane
	@$(PYTHON) -m jobs.demo

cluster: build tools ## Leave a cluster with the shop running, to try things by hand
	@$(PYTHON) -m jobs.cluster $(ARGS)

nodes: tools ## Run the release on real nodes, in QEMU guests (about 25 minutes, once built); RUNS=routing for only that part
	@$(if $(filter main,$(RUNS)),$(PYTHON) -m jobs.nodes.releases)
	@$(MAKE) --no-print-directory dist
	@for run in $(RUNS); do $(PYTHON) -m jobs.nodes $$run || exit; done

test: ## Run the Rust tests and the end-to-end tests
	cargo test --locked $(FEATURES)
	@# That has built the binary too, and `cargo build` would only build it again with other features.
	@$(MAKE) --no-print-directory --assume-old=build e2e
ifeq ($(FEATURES)$(filter command environment,$(origin FEATURES)),)
	@echo "The nonuniform algorithm was not tested. Install liblapack-dev, or say so with: make test FEATURES=" >&2; exit 1
endif

e2e: build tools ## Run the end-to-end tests; ARGS goes to pytest
	$(PYTHON) -m pytest --numprocesses $(JOBS) --dist loadfile tests/e2e $(ARGS)

oldest: build ## Run the main job's end-to-end tests on the oldest Kubernetes that the chart allows
	@COMMGRAPH_OLDEST=1 $(MAKE) --no-print-directory tools
	COMMGRAPH_OLDEST=1 $(PYTHON) -m pytest --numprocesses $(JOBS) --dist loadfile $(MAIN_JOB) $(ARGS)

cost: build tools ## Check the bill and the steps of `commgraph cost` against the shop's Envoys, through Prometheus
	@$(PYTHON) -m jobs.cost

istio: build tools ## Compare the model of routing with a real istiod, and move a pod that it injects
	@$(PYTHON) -m jobs.istio $(ARGS)

day: build tools ## Play the shop's working day with and without the operator, and plot it (about 15 minutes)
	@$(PYTHON) -m jobs.day $(ARGS)

soak: build tools ## Ten minutes of shifting traffic, rollouts, drains and kills; ARGS='--minutes 2'
	@$(PYTHON) -m jobs.soak $(ARGS)

scale: release tools ## Measure the operator among 1,000 nodes and 30,000 pods; ARGS='--nodes 100 --pods 3000'
	@COMMGRAPH_BIN=$(RELEASE_BIN) $(PYTHON) -m jobs.scale $(ARGS)

lint: ## Check the Rust, the Python, the Go, the shell scripts and the chart
	cargo fmt --check
	cargo check --locked
	cargo clippy --locked --features sdp --all-targets -- -D warnings
	$(PYTHON) -m ruff format --check tests
	$(PYTHON) -m ruff check tests
	$(PYTHON) -m mypy --config-file tests/pyproject.toml tests/cluster/harness tests/cluster/jobs
	test -z "$$(gofmt -l tests/cluster | tee /dev/stderr)"
	go -C tests/cluster vet ./server
	shellcheck .ci/run $(PYTHON) tests/cluster/harness/guests/init.sh
	"$$($(PYTHON) -c 'from harness import tools; print(tools.tool("helm"))')" lint --strict charts/commgraph

generate: build ## Write the CRDs and the Kustomize install
	@$(PYTHON) -m jobs.generate

dist: release ## Write the binary, the chart, the kubectl plugin and the image into dist/, and test them
	@COMMGRAPH_BIN=$(RELEASE_BIN) $(PYTHON) -m jobs.dist
	COMMGRAPH_BIN=dist/commgraph $(PYTHON) -m pytest --quiet tests/e2e/test_dist.py

crate: ## Check that `cargo install` works from the packaged crate, and that the last commit has its files
	@$(PYTHON) -m jobs.crate $(ARGS)
