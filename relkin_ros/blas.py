"""One BLAS thread by default: on small matrices, more only fight the robot's other software."""

import os

_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def use_one_thread() -> None:
    """Call this before NumPy is first imported. A user's own choice of threads stands."""
    if not any(os.environ.get(variable) for variable in _VARIABLES):
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
