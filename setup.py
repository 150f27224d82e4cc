"""For `pip install`, which gives the library and `relkin`. colcon builds from CMakeLists.txt."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

manifest = ElementTree.parse("package.xml")

setup(
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    install_requires=Path("requirements/runtime.txt").read_text().splitlines(),
    packages=[*find_packages(include=["relkin_ros*"]), "relkin_ros.definitions"],
    package_dir={"relkin_ros.definitions": "msg"},
)
