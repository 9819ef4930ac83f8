PYTHON ?= python3
VENV ?= .venv
RUN := env -u _ROS_WHEELS_BOOTSTRAP_COMPLETE $(VENV)/bin/python

.PHONY: setup demo test test-thorough lint benchmark

setup: $(VENV)/.ready

$(VENV)/.ready: setup.py mirror_calibration/methods.py tools/setup_env.sh tools/build_tf2_msgs.py $(wildcard requirements/*.txt)
	tools/setup_env.sh $(PYTHON) $(VENV) -r requirements/newest.txt
	touch $(VENV)/COLCON_IGNORE $@

demo: setup
	$(RUN) tools/demo.py

test: setup
	$(RUN) -m pytest -n 3 --dist worksteal -m "not thorough"

test-thorough: setup
	$(RUN) -m pytest -n 3 --dist worksteal -m thorough

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

benchmark: setup
	$(RUN) -m pip install --quiet -r benchmarks/requirements.txt
	$(RUN) -m pip install --quiet --no-deps -r benchmarks/peers.txt
	tools/loopback $(RUN) -m benchmarks $(ONLY)
