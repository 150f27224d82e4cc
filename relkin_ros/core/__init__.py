"""The mathematics. It needs only NumPy and SciPy."""

from relkin_ros.core.errors import InputError, RelkinError, UnobservableError
from relkin_ros.core.paper.closed_form import RelativeMotion, algorithm1, algorithm2
from relkin_ros.core.paper.likelihood import CramerRao, cramer_rao, maximum_likelihood

__all__ = [
    "CramerRao",
    "InputError",
    "RelativeMotion",
    "RelkinError",
    "UnobservableError",
    "algorithm1",
    "algorithm2",
    "cramer_rao",
    "maximum_likelihood",
]
