"""Maps the walls and points that reflect, from the echoes of frames whose two ends are known."""

from .reflector import Reflector
from .reflector_map import ReflectorMap, map_reflectors

__all__ = ["Reflector", "ReflectorMap", "map_reflectors"]
