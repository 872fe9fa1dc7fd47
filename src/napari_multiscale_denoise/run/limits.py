"""The limits of a method that takes whole planes."""

from ..core.resources import require_memory
from .job import Job
from .tiles import PLANE_PIXELS

_WORKING_BYTES = 48  # for each pixel of a tile: the least that the methods need, with their float32 and float64 copies


def require_tiles_fit(job: Job) -> None:
    """Refuse planes that are too large for a method that takes them whole. Other methods' tiles always fit."""
    if job.whole_planes:
        height, width = job.layout.size("Y"), job.layout.size("X")
        what = f"{job.recipe.method.name} cannot be tiled, and a plane of {height}×{width}"
        require_memory(height * width * job.layout.colours * _WORKING_BYTES, what, "Choose another method.")


def whole_planes_note(job: Job, *, divided: bool = False) -> str | None:
    """What to tell a user who expects tiles (the planes are large, or `divided` already) and will not get them."""
    if job.whole_planes and (divided or job.layout.size("Y") * job.layout.size("X") > PLANE_PIXELS):
        return f"{job.recipe.method.name} cannot be tiled, so it takes whole planes."
    return None
