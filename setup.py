"""One description for both installers: colcon (ament_python) and pip."""

import sys
from glob import glob
from runpy import run_path

from setuptools import find_packages, setup

NAME = "mirror_calibration"
NODES = run_path(f"{NAME}/methods.py")["NODES"]

# ROS takes OpenCV from the system, where it has no distribution name. Console scripts made by
# `colcon build --symlink-install` check their requirements by name and would refuse to start.
OPENCV = [] if "develop" in sys.argv else ["opencv-contrib-python-headless>=4.5.4"]

setup(
    name=NAME,
    version="0.1.0",
    description="Find a camera's pose on a robot from a target seen in a mirror.",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"], f"{NAME}.nodes.web": ["page/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.xml") + glob("launch/*.py")),
        (f"share/{NAME}/config", glob("config/*")),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML", "matplotlib>=3.5", "tqdm", *OPENCV],
    extras_require={
        "bags": ["rosbags>=0.11.9"],
        "heic": ["pillow-heif>=0.13"],
        "video": ["av>=12"],
        "web": ["tornado>=6.1", "qrcode>=7.3"],
        "xacro": ["xacro>=2"],
        "test": ["pytest", "hypothesis"],
    },
    entry_points={
        "console_scripts": [
            f"mirror-calibration = {NAME}.cli:main",
            *(f"{node}_node = {NAME}.nodes.start:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)
