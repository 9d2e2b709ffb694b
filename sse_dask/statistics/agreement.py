"""Whether two independent estimates of one point agree, given their full error bars."""

from dataclasses import dataclass

import numpy as np

from sse_dask.statistics.assessment import Assessment, leading

MANY_SAMPLES = 100  # from this count on, Student's t is within 1.3% of the Gaussian factor
TWO_SIGMA = 0.9772498680518208  # the Gaussian's cumulative probability at 2
# Two values disagree clearly if they differ by this many times the sum of their full bars. That is at least five
# standard errors, which chance does not reach among thousands of outputs and variables.
CLEARLY = 2.5
ROUNDING = 1e-9  # of a variable's size. Two results without any error may still differ by this


@dataclass(frozen=True)
class Disagreement:
    """The entry of a variable in which two estimates differ most clearly, at the first output where they do."""

    output: int
    variable: str
    difference: float
    bars: float  # the sum of both full error bars


class ErrorBars:
    """The full error bars of an estimate, as ``error_bar`` gives them for a dataset."""

    def __init__(self, assessment: Assessment) -> None:
        self.assessment, self.channels = assessment, assessment.goal.channels
        samples, self.factor = assessment.estimate.samples, 2.0
        if 1 < samples < MANY_SAMPLES:
            from scipy.special import stdtrit

            self.factor = float(stdtrit(samples - 1, TWO_SIGMA))

    def of_variable(self, name: str, outputs: int) -> np.ndarray:
        """Return the bars (outputs, *dims) of a variable, with each systematic error at its largest over them."""
        assessment, channels = self.assessment, self.channels
        measured = sum(channels.error(name, errors[outputs - 1]).max() for errors in assessment.systematic.values())
        systematic = measured + (assessment.diagnosis.floor + ROUNDING) * channels.sizes.get(name, 1)
        return self.factor * channels.error(name, assessment.estimate.stderr[:outputs]) + systematic

    def widest(self) -> np.ndarray:
        """Return the widest bar of any watched variable up to each output."""
        assessment = self.assessment
        bars = sum(assessment.systematic.values(), self.factor * assessment.estimate.stderr)
        return np.maximum.accumulate((bars * assessment.goal.watched).max(1)) + assessment.diagnosis.floor


def first_disagreement(first: Assessment, second: Assessment, outputs: int) -> Disagreement | None:
    """Return where two estimates first disagree clearly within their leading ``outputs``, if they do.

    The first estimate has the bars that its dataset shows, since those are the claim that is being tested.
    """
    channels, bars, found = first.goal.channels, (ErrorBars(first), ErrorBars(second)), []
    apart = first.estimate.mean[:outputs] - second.estimate.mean[:outputs]
    for name in channels.index:
        both = bars[0].of_variable(name, first.sound)[:outputs] + bars[1].of_variable(name, outputs)
        difference, both = channels.error(name, apart).reshape(outputs, -1), both.reshape(outputs, -1)
        output = leading(~(difference > CLEARLY * both).any(1))
        if output < outputs:
            entry = np.nanargmax(difference[output] / both[output])
            found.append(Disagreement(output, name, float(difference[output, entry]), float(both[output, entry])))
    return min(found, key=lambda one: (one.output, one.bars / one.difference), default=None)
