"""What the names in a table's header say about their columns. To teach it a new name, add a word to a list."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import Literal

Abscissa = Literal["frequency", "time"]


class Role(Enum):
    ABSCISSA = auto()  # omega, t
    LIKELY_ABSCISSA = auto()  # x, or energy in a bath's table, which might also be the dimension of J
    VALUE = auto()
    INDEX = auto()
    UNKNOWN = auto()


_FREQUENCY = "omega omegas ω w freq freqs frequency frequencies frequenz fréquence nu ν wavenumber"
_ENERGY = "energy energies energie énergie e eps epsilon ε f"
_ANY_VALUE = "y value values val signal amplitude amp intensity"
_PULSE = "pulse bias detuning delta δ factor drive field envelope voltage"
_WORDS = {
    "frequency": {
        Role.ABSCISSA: _FREQUENCY.split(),
        Role.LIKELY_ABSCISSA: f"x k {_ENERGY}".split(),
        Role.VALUE: f"j jw jω jomega sd density spectraldensity spektraldichte spectrum psd {_ANY_VALUE}".split(),
    },
    "time": {
        Role.ABSCISSA: ["t", "time", "times", "zeit", "temps"],
        Role.LIKELY_ABSCISSA: ["x", "tau", "τ", "delay"],
        Role.VALUE: f"{_PULSE} {_FREQUENCY} {_ENERGY} {_ANY_VALUE}".split(),
    },
}
# pandas writes "Unnamed: 0" and "level_0" for an index that was read back or reset, and R's readr "...1".
_INDEX = re.compile(r"unnamed: ?\d+|level_\d+|\.\.\.1|index|idx|id|i|n|no\.?|nr\.?|#|row|step|point", re.IGNORECASE)
_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_UNIT = re.compile(
    r"""
    \(.*\) | \[.*\] | -+ | 1 | a\.\s?u\. | arb.*
    | (1/|rad/)? [fpnuµμmckMGT]? (s|sec|Hz|eV|V|K|T|m) (\^?-1|⁻¹)?  # ns, 1/cm, cm^-1, rad/s
    """,
    re.VERBOSE,
)

_DENSITY = re.compile(r"^j(?![a-z])|^(jw|jomega|sd)\b|density|dichte", re.IGNORECASE)
# These speak of discrete modes wherever they stand above the rows.
_MODES_IN_TEXT = re.compile(
    r"""
    huang[\W_]*rhys | \b (?: omega | w | g ) k \b
    | (?<![^\W_]) (?: omega | ω | w | nu | ν | freq | g | c | lambda | λ | kappa | κ | S )
      (?: _\{?[kjin]\}? | \[[kjin]\] | [ₖⱼᵢₙ] ) (?![^\W_])  # a symbol with the index of a mode
    """,
    re.IGNORECASE | re.VERBOSE,
)
# These do so only in the name of a column, beside that of a frequency.
_MODES_IN_NAME = re.compile(
    r"""
    (?<![a-z]) (?: hrf? | modes? | coupling | displacement | reorg )
    | ^ \\? (?: g | c | s | lambda | lam | λ | kappa | κ ) [kjin]? (?: \^?2 | ² )? (?![a-z])
    """,
    re.IGNORECASE | re.VERBOSE,
)
_OF_FREQUENCY = re.compile(r"\(\s*\\?(omega|ω|w|nu|ν|f|E)\s*\)")  # as in g(omega), which is a function


def sign_of_modes(names: Sequence[str], titles: Sequence[str] = ()) -> str | None:
    """Return the words by which a table's header or titles say that it lists modes, or None if they do not.

    >>> sign_of_modes(["omega_k", "g_k"]), sign_of_modes(["omega_k", "J(omega_k)"])
    ('omega_k', None)
    """
    is_header = any(role_of(name, "frequency") in (Role.ABSCISSA, Role.LIKELY_ABSCISSA) for name in names)
    has_index_j = len(names) > 2 and names[0] == "j"
    if is_header and any(_DENSITY.search(name) for name in names[has_index_j:]):
        return None
    for text in (*names, *titles):
        if found := _MODES_IN_TEXT.search(text):
            return found[0]
    plain_names = [name for name in names if "=" not in name and not _OF_FREQUENCY.search(name)]
    return next((name for name in plain_names if is_header and _MODES_IN_NAME.search(name)), None)


def lists_modes(sign: str) -> str:
    """Return the clause of an error, and the advice, for a table that ``sign_of_modes`` has found to list modes."""
    return (
        f"lists discrete modes, to judge by {sign!r}, and their couplings are not a spectral density. Give the table "
        'to ModeBath, which is kind = "modes" in a run file.'
    )


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None


def without_brackets(name: str) -> str:
    """Return a name without its unit or argument, such as J for J(omega) [meV]."""
    return _BRACKETS.sub("", name).strip()


def role_of(name: str, abscissa: Abscissa) -> Role:
    """Return the role of a column that the words of its name agree on.

    >>> role_of("J(omega) [meV]", "frequency").name, role_of("omega / GHz", "time").name
    ('VALUE', 'VALUE')
    """
    if _INDEX.fullmatch(name):
        return Role.INDEX
    quantity = re.split(r"/| in ", without_brackets(name))[0]  # a unit follows either
    quantity = re.sub(r"([a-z])([A-Z])", r"\1 \2", quantity)  # timeStep is two words
    quantity = re.sub(r"hbar|ħ|ℏ", " ", quantity.lower())
    words = re.findall(r"[^\W\d_]+", quantity)  # runs of letters
    if abscissa == "frequency" and words[:1] == ["j"]:
        return Role.VALUE  # also J_omega and "J of w"
    roles = {role for role, known in _WORDS[abscissa].items() if any(word in known for word in words)}
    if Role.ABSCISSA in roles:
        roles.discard(Role.LIKELY_ABSCISSA)
    if len(roles) == 1:
        return roles.pop()
    return Role.UNKNOWN
