"""Relative kinematics of a robot swarm from radio ranges and accelerometers."""

# The message generator owns this file in an installed workspace, so it holds no API.
# Extending the path keeps a source tree from hiding the generated relkin_ros.msg.
from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
