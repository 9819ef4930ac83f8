name: ROS 2
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    container: ros:${{ matrix.distro }}-ros-base
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/mirror_calibration
      - name: Install what package.xml names
        run: |
          apt-get update
          apt-get install -y poppler-utils python3-venv
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install -y --from-paths src --ignore-src
      - name: Build with colcon, and test against the installed ROS
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          colcon build
          source install/setup.bash
          colcon test --return-code-on-test-failure --event-handlers console_direct+
          make -C src/mirror_calibration test
