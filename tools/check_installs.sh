#!/usr/bin/env bash
# Install the committed tree as users do, outside the checkout, and run the main job from each.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE PYTHONPATH
git clone --quiet "$root" workspace/src/mirror_calibration

main_job() {
  "$@" simulate mirror --views 8 --out scene >/dev/null
  "$@" mirror --camera scene/camera.yaml --target scene/target.yaml --images scene/images --out result >/dev/null
  "$@" compare --check scene/truth.yaml result
  grep -qx 'verdict: good' result/result.yaml
}

echo "=== A wheel, with no ROS"
python3 -m venv from_wheel
from_wheel/bin/pip wheel --quiet --no-deps --wheel-dir dist workspace/src/mirror_calibration
from_wheel/bin/pip install --quiet --no-compile dist/*.whl
main_job from_wheel/bin/mirror-calibration

echo "=== A git URL, with no ROS"
python3 -m venv from_git
from_git/bin/pip install --quiet --no-compile "git+file://$root"
main_job from_git/bin/python -m mirror_calibration

echo "=== colcon"
cd workspace
git -C src/mirror_calibration clean -xfdq
"$root/.venv/bin/pip" install --quiet --no-warn-conflicts --target "$work/colcon" colcon-bash colcon-core colcon-ros 'setuptools<80'
PYTHONPATH="$work/colcon" "$root/.venv/bin/python" -m colcon build --event-handlers console_direct-
set +u
# shellcheck disable=SC1091
source install/setup.bash
share=install/mirror_calibration/share/mirror_calibration
test -f $share/launch/mirror.launch.xml -a -f $share/launch/supervise.py -a -f $share/config/mirror.rviz
test -f install/mirror_calibration/lib/python*/site-packages/mirror_calibration/nodes/web/page/page.js
"$root/.venv/bin/python" -c 'import mirror_calibration as m; assert "/install/" in m.__file__, m.__file__'
"$root/tools/loopback" timeout --preserve-status --signal INT 10 \
  install/mirror_calibration/lib/mirror_calibration/publisher_node --ros-args -p "result:=$work/result" 2>&1 |
  tee node.log
grep -q 'Broadcasting base_link -> camera_optical_frame' node.log
