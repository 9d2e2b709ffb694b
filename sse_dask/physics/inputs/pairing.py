"""Warn of scans whose values seem meant to go together in pairs, since a run takes every combination."""

import logging
import math
import re
from collections import defaultdict

from sse_dask.physics.inputs.section import Section
from sse_dask.physics.inputs.values import Axis

log = logging.getLogger("sse_dask")


def warn_of_unpaired_scans(*sections: Section) -> None:
    """Warn of scans that come from one dimension of the user's data, and of one scan in several baths."""
    groups: dict[tuple[str, object], dict[str, Axis]] = defaultdict(dict)
    for section in sections:
        for name, axis in section.axes().items():
            if axis.source is not None:
                groups[f"lie along {axis.source}", len(axis)][name] = axis
            elif hasattr(section, "parts"):
                key = re.sub(r"(_[1-9]\d*)+$", "", name)  # without the number of the bath
                groups[f"are the same scan of {key}", axis][name] = axis
    for (reason, _), axes in groups.items():
        sizes = [len(axis) for axis in axes.values()]
        if len(sizes) > 1 and sizes[0] > 1:
            log.warning(
                "%s %s, but each becomes a dimension of its own, so all %d combinations are run. To pair them in %d "
                "points, use sse_dask.scan.",
                " and ".join(axes),
                reason,
                math.prod(sizes),
                sizes[0],
            )
