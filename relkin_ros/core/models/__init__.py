"""A file for each model of a motion or a measurement. The filter and the searches share them."""

from relkin_ros.core.models.coasting import Coasting
from relkin_ros.core.models.flatness import Flatness
from relkin_ros.core.models.height import Height
from relkin_ros.core.models.inertial import Inertial
from relkin_ros.core.models.model import Model
from relkin_ros.core.models.odometry import DeadReckoning, Odometry
from relkin_ros.core.models.orientation import Compass, Tilt
from relkin_ros.core.models.range import Drift, Range
from relkin_ros.core.models.speed import Speed
from relkin_ros.core.models.standstill import NoDrift, NoMotion, NoTurn

COASTING, INERTIAL, RANGE, DRIFT = Coasting(), Inertial(), Range(), Drift()
COMPASS, ODOMETRY, HEIGHT = Compass(), Odometry(), Height()
# What one robot's own sensors say. A new sensor's model goes here.
OWN_MODELS: tuple[Model, ...] = (
    *(INERTIAL, DeadReckoning(), Tilt(), COMPASS, Speed()),
    *(ODOMETRY, NoTurn(), NoDrift(), HEIGHT),
)
MODELS = (COASTING, *OWN_MODELS, NoMotion(), Flatness(), RANGE, DRIFT)
