#!/usr/bin/env bash
# older_stacks.sh setup|test: the libraries of Humble, and Debian's own with the real cv_bridge.
set -euo pipefail
cd "$(dirname "$0")/.."
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE

python310() {
  for candidate in python3.10 "$(pyenv prefix 3.10 2>/dev/null)/bin/python3.10"; do
    "$candidate" -c 'import ensurepip, sys; print(sys.executable)' 2>/dev/null && return
  done
}

if [ "$1" = setup ]; then
  if python=$(python310); then
    tools/setup_env.sh "$python" .venv-humble -r requirements/humble.txt
  fi
  if /usr/bin/python3 -c 'import cv_bridge, ensurepip' 2>/dev/null; then
    VENV_FLAGS=--system-site-packages tools/setup_env.sh /usr/bin/python3 .venv-debian 'numpy<2' qrcode tornado
    .venv-debian/bin/python -c 'from mirror_calibration.nodes.ros.images import bridge; assert bridge()'
  fi
  exit
fi

for stack in "humble:Python 3.10 with venv" "debian:python3-cv-bridge and python3-venv"; do
  name=${stack%%:*}
  if [ -x ".venv-$name/bin/python" ]; then
    echo "=== The $name stack"
    # Debian's NumPy and SciPy lie between the other stacks'. Its OpenCV and cv_bridge do not.
    only=()
    [ "$name" = humble ] || only=(test/{tracking,formats,geometry,report} test/cli/test_mirror_command.py
      test/landmark/test_images.py test/motion/test_motion_corner_tracker.py test/nodes/test_{bridges,web,mirror_live}.py)
    ".venv-$name/bin/python" -m pytest -n 3 --dist worksteal -q -m "not thorough" "${only[@]}"
  else
    printf '\n!!!!!!!! THE %s STACK WAS NOT TESTED: this machine lacks %s !!!!!!!!\n\n' "${name^^}" "${stack#*:}" >&2
  fi
done
