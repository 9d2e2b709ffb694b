"""The base class of models, baths, drives and the other sections of a run, and their reader for run files.

A section is a *description*: in a model, a bath or a drive, any real number may be an ``Axis`` of values to scan.
Nothing is computed from a description directly. ``at`` narrows it down to one point of the scan, and its ``single``
then gives an object of another type, whose numbers are floats.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Protocol, Self, TypeVar, runtime_checkable

import attrs

from sse_dask.errors import InputError
from sse_dask.physics.from_qutip.coefficients import text_is_data
from sse_dask.physics.inputs.values import Axis, brief, checked, choice, unknown_key

Checked = TypeVar("Checked")
AnySection = TypeVar("AnySection", bound="Section")
Table = dict[str, object]  # in a run file, its values have the types of TOML and JSON


@runtime_checkable
class Tabulated(Protocol):
    """An input that holds an array, such as a matrix, rows of numbers or a sampled function."""

    def plain(self) -> object:
        """Return the value in the types that TOML and JSON have."""


def plain(value: object) -> object:
    """Convert a checked value to the types that TOML and JSON have."""
    if isinstance(value, float | int | str):  # first, since the test for a protocol is slow
        return value
    if isinstance(value, Tabulated):
        return value.plain()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [plain(entry) for entry in value]
    return value


class Section:
    """A frozen section of a run. The arguments of its constructor are its keys in a run file.

    A subclass declares each key as an attrs field, whose converter is a check like those in ``values``::

        @define_section
        class DrudeBath(FormulaBath):
            lam: Scannable = field(converter=non_negative_scan)
            temperature: Scannable = field(default=0.0, converter=non_negative_scan)

    The converter must be a named function, for mypy's sake. Checks that involve several keys belong in
    ``__attrs_post_init__``. A subclass whose arguments are not simply its attributes writes an ordinary ``__init__``
    and calls ``_checked`` itself. In both forms, an argument of None means the default.
    """

    section: ClassVar[str]
    kind: ClassVar[str | None] = None
    key_names: ClassVar[tuple[str, ...]] = ()
    _given_keys: frozenset[str] = frozenset()  # the keys that the caller did not leave to their defaults
    # The defaults of keys that the first release lacked. At these values a table, and so a point's key, omits them.
    defaults: ClassVar[Table] = {}

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls._register_keys()

    @classmethod
    def _register_keys(cls) -> None:
        """Take the names of the keys from the constructor, and make it report unknown and missing ones."""
        cls.key_names = tuple(inspect.signature(cls.__init__).parameters)[1:]
        cls.__init__ = _with_key_checks(cls.__init__)  # type: ignore[method-assign]

    @classmethod
    def _regrouped(cls, arguments: tuple[object, ...]) -> tuple[object, ...]:
        """Return the positional arguments in the constructor's form. A subclass may accept other forms too."""
        return arguments

    @classmethod
    def _checked(cls, key: str, check: Callable[[object], Checked], value: object) -> Checked:
        """Return ``check(value)``, or raise an InputError that names the key and the value."""
        return checked(f"{cls.section}.{key}", check, value)

    @classmethod
    def _optional(cls, key: str, check: Callable[[object], Checked], value: object) -> Checked | None:
        """Check a value as ``_checked`` does, but let None pass."""
        return None if value is None else cls._checked(key, check, value)

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, name) or not (name in self.key_names or name.startswith("_")):
            raise AttributeError(f"{type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def entries(self) -> Table:
        """Return the checked values by key, without those that are None or equal to their entry in ``defaults``."""
        values = {name: getattr(self, name, None) for name in self.key_names}
        return {name: value for name, value in values.items() if value is not None and value != self.defaults.get(name)}

    def axes(self) -> dict[str, Axis]:
        """Return the values of each scanned key."""
        return {name: value for name, value in self.entries().items() if isinstance(value, Axis)}

    def at(self, **values: object) -> Self:
        """Return a copy with some values replaced.

        Parameters
        ----------
        **values
            New values by the name of their key, in any form that the constructor takes. None restores a default.

        Returns
        -------
        Section
            A new description of the same class. The original is unchanged.

        Raises
        ------
        InputError
            If a name is not a key of this description, or if the constructor would refuse a value.

        Examples
        --------
        >>> from sse_dask import OhmicBath
        >>> scan = OhmicBath(alpha=[0.1, 0.2], omega_c=10)
        >>> scan.at(alpha=0.2, temperature=1) == OhmicBath(0.2, 10, temperature=1)
        True
        """
        self._check_names(values, self._replaceable_keys())
        return self._rebuilt(values)

    def _replaceable_keys(self) -> Sequence[str]:
        """Return the names that ``at`` takes."""
        return self.key_names

    def _rebuilt(self, values: Table) -> Self:
        """Return a copy with these values, made by the constructor so that all its checks apply."""
        return type(self)(**(self.entries() | values))

    @classmethod
    def _check_names(cls, names: Iterable[str], allowed: Sequence[str]) -> None:
        for name in names:
            if name not in allowed:
                scope = f' (for kind = "{cls.kind}")' if cls.kind else ""
                raise InputError(unknown_key(name, allowed, f"{cls.section}.", scope))

    def _at(self, **values: object) -> Self:
        """Return a copy with values that are already checked. Names that belong to other sections are ignored.

        This is the fast form of ``at``, which a scan calls for each of its points.
        """
        changed = copy.copy(self)
        for name in values.keys() & set(self.key_names):
            object.__setattr__(changed, name, values[name])
        return changed

    def table(self) -> Table:
        """Return the section as a run file would hold it."""
        kind: Table = {} if self.kind is None else {"kind": self.kind}
        return kind | {name: plain(value) for name, value in self.entries().items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.entries() == other.entries()

    def __hash__(self) -> int:
        return hash((self.kind, *(value for value in self.entries().values() if not isinstance(value, Mapping))))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.entries().items())})"


if TYPE_CHECKING:  # type checkers derive a constructor from the fields only under attrs' own decorators
    from attrs import frozen as define_section
else:

    def define_section(cls: type[AnySection]) -> type[AnySection]:
        """Give a ``Section`` the constructor that its fields declare. It keeps its own equality, repr and freezing."""

        def name_errors(_: type, fields: list[attrs.Attribute]) -> list[attrs.Attribute]:
            return [key.evolve(converter=functools.partial(cls._optional, key.name, key.converter)) for key in fields]

        attrs.define(
            cls, slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP, field_transformer=name_errors
        )
        cls._register_keys()
        return cls


def _with_key_checks(initializer: Callable[..., None]) -> Callable[..., None]:
    """Wrap a constructor so that an unknown or missing argument raises the same InputError as in a run file.

    The wrapper also drops arguments that are None, so that their defaults apply, and records which keys were given.
    """
    signature = inspect.signature(initializer)
    parameters = list(signature.parameters.values())[1:]
    names = [parameter.name for parameter in parameters]

    @functools.wraps(initializer)
    def initialize(self: Section, /, *args: object, **kwargs: object) -> None:
        self._check_names([name for name, value in kwargs.items() if value is not None], names)
        known = {name: value for name, value in kwargs.items() if name in names}
        bound = signature.bind_partial(self, *self._regrouped(args), **known).arguments
        given = {name: bound[name] for name in names if bound.get(name) is not None}
        for parameter in parameters:
            if parameter.default is parameter.empty and parameter.name not in given:
                raise InputError(f"{self.section}.{parameter.name} is missing.")
        initializer(self, **given)
        object.__setattr__(self, "_given_keys", frozenset(given))

    return initialize


def respelled(table: Mapping[str, object], names: Iterable[str], where: str) -> Table:
    """Return a copy of ``table`` in which keys that match ``names`` but for case or padding are spelled properly.

    ``where`` is the prefix of a key in error messages, such as ``"bath."``.
    """
    proper = {name.lower(): name for name in names}
    result: Table = {}
    for key, value in table.items():
        name = proper.get(str(key).strip().lower(), str(key))
        if name in result:
            raise InputError(f"{where}{name} is given twice, in different letter case.")
        result[name] = value
    return result


def _as_table(name: str, table: object) -> Mapping[str, object]:
    if not isinstance(table, Mapping):
        raise InputError(f"{name} is {brief(table)}, but it must be a section, written [{name}].")
    return table


def read_section(cls: type[AnySection], table: object) -> AnySection:
    """Build a section from its table in a file. No text in the table is ever evaluated."""
    with text_is_data():
        return cls(**respelled(_as_table(cls.section, table), cls.key_names, f"{cls.section}."))


def read_kind(name: str, kinds: Mapping[str, type[AnySection]], table: object, default: str | None) -> AnySection:
    """Build a section as ``read_section`` does, with the class that its key ``kind`` selects from ``kinds``."""
    entries = respelled(_as_table(name, table), ["kind"], f"{name}.")
    kind = entries.pop("kind", default)
    try:
        cls = kinds[choice(kind, among=kinds)]
    except ValueError as error:
        raise InputError(f"{name}.kind is {'missing' if kind is None else brief(kind)}, but it {error}.") from None
    return read_section(cls, entries)
