"""Maps of any size, written district by district: made up, or copies of a real one."""

from benchmarks.maps.copies import write_copies
from benchmarks.maps.files import SMALLEST_DISTRICT, TARGET_EPOCH, MapFiles, write_map

__all__ = ["SMALLEST_DISTRICT", "TARGET_EPOCH", "MapFiles", "write_copies", "write_map"]
