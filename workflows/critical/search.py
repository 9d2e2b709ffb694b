"""The search for α_c at one point, which finds the root at ever lower temperatures until it stops moving."""

import math
from dataclasses import dataclass

from .criteria import COOLING, Criterion
from .measurements import Measurements, OutOfTime
from .root import CERTAIN, Root, Window, find_root

FEWEST_ROOTS = 3  # two steps between them, since one alone can vanish by accident
# The share of the tolerance that each root's noise may take. The step between two roots then rarely exceeds the
# tolerance by chance.
NOISE_SHARE = 0.4
LARGEST_RELATIVE_DRIFT = 0.1  # a root that moves by more is not yet in its limit, however small it is
OUTSIDE = 3  # α_c must miss the bracket by this many errors before the bracket is said to hold no transition
ROUGH = 0.1  # an α_c outside the bracket needs an error of only this share of its distance from it
COEXISTENCE = 0.5  # the static share from which a transition is of first order
FADING = 0.8  # a static share that has fallen below this times the one before may vanish at a lower temperature
STEEP = 0.5  # a change of ⟨S²⟩ within the tolerance that looks like a jump. From T0 to T± it is 1


@dataclass(frozen=True)
class Outcome:
    """The result of the search at one point. Its attributes become the variables of the dataset."""

    status: str
    advice: str
    transition: str = "undecided"
    alpha_c: float = math.nan
    alpha_c_error: float = math.nan
    alpha_c_stderr: float = math.nan
    alpha_c_systematic: float = math.nan
    lowest_temperature: float = math.nan


def _drift(roots: list[Root], criterion: Criterion) -> float:
    """Return how far the root may still move on cooling.

    It settles no faster than as 1/β, so the step before the last also sets a lower limit on this estimate.
    """
    before, previous, last = (root.alpha for root in roots[-FEWEST_ROOTS:])
    return criterion.remainder * max(abs(last - previous), abs(previous - before) / COOLING)


def _error(roots: list[Root], criterion: Criterion) -> float:
    return math.hypot(roots[-1].error, _drift(roots, criterion))


def _is_speeding_up(roots: list[Root]) -> bool:
    """Return whether the root's last step is certainly longer than the one before.

    The steps grow until β exceeds the tunnelling time.
    """
    before, previous, last = roots[-FEWEST_ROOTS:]
    first, second = previous.alpha - before.alpha, last.alpha - previous.alpha
    noise = math.hypot(before.error, 2 * previous.error, last.error)
    return first * second > 0 and abs(second) - abs(first) > CERTAIN * noise


def _is_near_limit(roots: list[Root], criterion: Criterion) -> bool:
    if len(roots) < FEWEST_ROOTS or _is_speeding_up(roots):
        return False
    return _drift(roots, criterion) <= LARGEST_RELATIVE_DRIFT * roots[-1].alpha


def _distance(alpha: float, bracket: tuple[float, float]) -> float:
    return max(bracket[0] - alpha, alpha - bracket[1], 0)


def _is_outside(roots: list[Root], criterion: Criterion, bracket: tuple[float, float]) -> bool:
    return _distance(roots[-1].alpha, bracket) > OUTSIDE * _error(roots, criterion)


def _is_fading(roots: list[Root]) -> bool:
    return COEXISTENCE < roots[-1].static_share < FADING * roots[-2].static_share


def _next_window(root: Root) -> Window:
    """Return the first window for the next temperature. Where phases coexist, the step in ⟨m²⟩ narrows as 1/β."""
    narrowing = COOLING if root.static_share > COEXISTENCE else 1
    return Window.around(root.alpha, root.window.half / narrowing)


def search(measurements: Measurements, criterion: Criterion, bracket: tuple[float, float], tolerance: float) -> Outcome:
    """Lower the temperature until α_c is known to the tolerance, is outside the bracket, or the time runs out.

    The search starts in the bracket, but follows a root that lies outside, since that may yet move in as β grows.
    """
    window = Window.around(sum(bracket) / 2, max(bracket[1] - bracket[0], tolerance) / 2)
    roots: list[Root] = []
    level = 0
    while not _is_settled(roots, criterion, bracket, tolerance):
        level += 1
        distance = _distance(roots[-1].alpha, bracket) if roots else 0
        wanted = min(max(tolerance, ROUGH * distance), LARGEST_RELATIVE_DRIFT * window.centre)
        try:
            root = find_root(measurements, criterion, level, window, NOISE_SHARE * wanted)
        except OutOfTime:
            break
        if root is None:
            roots = []
        else:
            roots.append(root)
            window = _next_window(root)
    return _outcome(roots, criterion, bracket, tolerance)


def _is_settled(roots: list[Root], criterion: Criterion, bracket: tuple[float, float], tolerance: float) -> bool:
    if len(roots) < FEWEST_ROOTS:
        return False
    if not roots[-1].is_trusted:  # colder chains would only be worse
        return True
    if not _is_near_limit(roots, criterion):
        return False
    return _is_outside(roots, criterion, bracket) or (_error(roots, criterion) <= tolerance and not _is_fading(roots))


def _outcome(roots: list[Root], criterion: Criterion, bracket: tuple[float, float], tolerance: float) -> Outcome:
    if not _is_near_limit(roots, criterion):
        hint = f" At T = {1 / roots[-1].beta:.2g} it seems to be near {roots[-1].alpha:.3g}." if roots else ""
        advice = f"The time ran out before the dependence of α_c on β was measured.{hint} Raise core_seconds."
        return Outcome("budget", advice)
    last, error = roots[-1], _error(roots, criterion)
    temperature = 1 / last.beta
    if not last.is_trusted:
        advice = (
            f"Near α = {last.alpha:.4g}, chains started ordered and disordered disagree at T = {temperature:.2g}. "
            "That happens at a first-order transition."
        )
        return Outcome("unreliable", advice, lowest_temperature=temperature)
    if _is_outside(roots, criterion, bracket):
        phase = "localized" if last.alpha < bracket[0] else "delocalized"
        advice = (
            f"The bracket holds no transition: the spins are {phase} from α = {bracket[0]:g} to {bracket[1]:g}. "
            f"There is one near α = {last.alpha:.3g}."
        )
        return Outcome("no transition", advice, "none", lowest_temperature=temperature)

    is_first_order = last.static_share > COEXISTENCE
    remarks = []
    if error > tolerance:
        remarks.append(f"The time ran out with an error of {error:.2g}. Raise core_seconds or the tolerance.")
    if is_first_order:
        remarks.append(f"⟨S²⟩ and ⟨m²⟩ jump here: the two phases coexist down to T = {temperature:.2g}.")
        if _is_fading(roots):
            remarks.append("They do so less as T falls, so the jump may be smooth on a still finer scale of α.")
    elif last.steepness * 2 * tolerance > STEEP:
        remarks.append(
            f"⟨S²⟩ seems to jump here, but is smooth within {1 / last.steepness:.1g} of α, and no phases coexist."
        )
    if _distance(last.alpha, bracket) > 0:
        remarks.append("α_c lies just outside the bracket, by less than its error can decide.")
    return Outcome(
        status="converged" if error <= tolerance else "budget",
        advice=" ".join(remarks),
        transition="first-order" if is_first_order else criterion.transition,
        alpha_c=last.alpha,
        alpha_c_error=error,
        alpha_c_stderr=last.error,
        alpha_c_systematic=_drift(roots, criterion),
        lowest_temperature=temperature,
    )
