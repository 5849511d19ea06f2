# make env          set up .venv: autocalib, its tools and, unless one is sourced, ROS 2 Jazzy
# make demo         calibrate a simulated robot
# make test         lint, types, import layers, tests; select tests with PYTEST_ARGS="-m 'not live'"
# make test-fast    the quick tests alone
# make test-oldest  the tests without ROS, on the libraries of Ubuntu 24.04
# make benchmark    measure accuracy and speed

BIN := .venv/bin
PYTEST_ARGS ?=
PYTEST := -m pytest --numprocesses 2 --dist worksteal --durations 10

.DEFAULT_GOAL := env
.PHONY: env demo lint browser ros-tools test test-fast test-oldest benchmark
.NOTPARALLEL:

# It may add to TEST_PREREQUISITES, which are made while the network can still be reached.
-include tools/gazebo.mk

env:
	@tools/env.sh

demo: env
	$(BIN)/autocalib demo --quick -o out/demo

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

browser:
	@command -v chromium chromium-browser google-chrome >/dev/null || tools/apt_install.sh chromium

# Upstream's own parser and image converter, which tests compare ours with.
ros-tools:
	@command -v check_urdf >/dev/null || tools/apt_install.sh liburdfdom-tools
	@[ -n "$$ROS_DISTRO" ] || /usr/bin/python3 -c 'import cv_bridge' 2>/dev/null || tools/apt_install.sh python3-cv-bridge

test: lint browser ros-tools $(TEST_PREREQUISITES)
	tools/offline.sh $(BIN)/python $(PYTEST) $(PYTEST_ARGS)

test-fast: env
	tools/offline.sh $(BIN)/python $(PYTEST) -m "not live and not gazebo and not slow" $(PYTEST_ARGS)

test-oldest:
	@tools/env.sh oldest
	PYTHONPATH= .venv-oldest/bin/python $(PYTEST) -m "not live and not gazebo" $(PYTEST_ARGS)

benchmark: env
	$(BIN)/python -m benchmarks
