#!/usr/bin/env bash
# Make a development environment: setup_env.sh PYTHON FOLDER [pip arguments for the libraries]
# VENV_FLAGS goes to `python -m venv`.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$1 venv=$2
shift 2

# The ROS wheels set this in every process they start; another environment must not inherit it.
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE

ros_is_sourced() { [ -n "${ROS_DISTRO:-}" ] && "$python" -c 'import rclpy' 2>/dev/null; }
wheels_exist() {
  [ "$(uname -sm)" = "Linux x86_64" ] &&
    "$python" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))'
}
install() { "$venv/bin/python" -m pip install --quiet "$@"; }

if ros_is_sourced; then
  echo "Using the sourced ROS 2 $ROS_DISTRO."
  "$python" -m venv --system-site-packages "$venv"
  # The system's cv_bridge and OpenCV only work with the system's NumPy.
  install -r requirements/dev.txt qrcode tornado tqdm "numpy==$("$python" -c 'import numpy; print(numpy.__version__)')"
  install --no-deps --editable .
  exit
fi

echo "Setting up $venv; the first run takes a minute or two."
# shellcheck disable=SC2086
"$python" -m venv ${VENV_FLAGS:-} "$venv"
install -r requirements/dev.txt "$@"
install --no-deps --editable .
if wheels_exist; then
  install -r requirements/ros.txt
  command -v cmake >/dev/null || install 'cmake<4'
  "$venv/bin/python" tools/build_tf2_msgs.py
else
  echo "There are no ROS 2 wheels for this machine and no ROS is sourced: the nodes will not run."
fi
