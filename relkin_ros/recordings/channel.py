"""What every kind of bag file is reduced to."""

from typing import NamedTuple


class Channel(NamedTuple):
    topic: str
    type_name: str
    definition: str = ""  # empty where the bag holds none
    ros1: bool = False


Record = tuple[int, Channel, bytes]  # the record time is in nanoseconds
