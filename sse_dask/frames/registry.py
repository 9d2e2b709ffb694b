"""The frames by name. A new one is a line here."""

from sse_dask.frames.fock.frame import FockFrame
from sse_dask.frames.interface import Frame
from sse_dask.frames.lab.frame import LabFrame
from sse_dask.frames.polaron.frame import PolaronFrame

FRAMES: dict[str, type[Frame]] = {frame.name: frame for frame in (PolaronFrame, LabFrame, FockFrame)}
FIRST_FRAME = PolaronFrame.name  # which a store holds if it names none


def frame_named(name: str | None) -> type[Frame]:
    return FRAMES[name or FIRST_FRAME]
