"""The sections that say what to compute at each point. A run has exactly one, and its keys cannot be scanned."""

from sse_dask.spec.questions.base import Outputs, QuestionSpec, increasing
from sse_dask.spec.questions.control import ControlSpec
from sse_dask.spec.questions.dynamics import DynamicsSpec, EvolutionSpec, MapSpec
from sse_dask.spec.questions.equilibrium import EquilibriumSpec
from sse_dask.spec.questions.responses import CorrelationSpec, SpectrumSpec, SteadyStateSpec
from sse_dask.spec.questions.spectroscopy import AbsorptionSpec, CoherenceSpec, MultitimeSpec, Spectrum2DSpec

__all__ = ["QUESTIONS", "DynamicsSpec", "EvolutionSpec", "Outputs", "QuestionSpec", "increasing"]

QUESTIONS: dict[str, type[QuestionSpec]] = {
    cls.section: cls
    for cls in (
        *(DynamicsSpec, EquilibriumSpec, SteadyStateSpec, CorrelationSpec, SpectrumSpec, MapSpec),
        *(MultitimeSpec, CoherenceSpec, AbsorptionSpec, Spectrum2DSpec, ControlSpec),
    )
}
