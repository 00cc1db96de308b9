"""Refuse a tile that cannot fit, before the system kills its worker."""

import os
import sys
from pathlib import Path

import psutil

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.settings import Settings

_BYTES_AT_START = 300_000_000
_BYTES_PER_NODE = 2500  # the most that any of the settings was measured to take
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> int:
    """The least of the machine's memory, the container's and this process's limit."""
    limits = [psutil.virtual_memory().total]
    for file in map(Path, _CONTAINER_LIMITS):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    if sys.platform == "linux":
        kinds = (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)
        limits += [psutil.Process().rlimit(kind)[0] for kind in kinds]
    return min(limit for limit in limits if limit > 0)


def bytes_needed(nodes: int, settings: Settings) -> int:
    return _BYTES_AT_START + nodes * (_BYTES_PER_NODE + 50 * settings.control_points)


def require_room(nodes: int, settings: Settings) -> None:
    if (needed := bytes_needed(nodes, settings)) > (room := machine_bytes()):
        raise GeoAdjustError(
            f"A tile of {nodes:,} nodes with its halo needs about {needed / 1e9:.1f} GB of memory, "
            f"and the worker has {room / 1e9:.1f} GB. Lower the setting tile_nodes "
            f"({settings.tile_nodes}) or halo_edges ({settings.halo_edges})."
        )
