"""Declare a setting once, for the recipe, its TOML file, its flag and its field in the plugin."""

import inspect
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from enum import Enum
from numbers import Integral, Real
from typing import Any

import numpy as np

from skspike._core.checks import check_choice, flag_of


class Section(Enum):
    """What a setting applies to. The value is its heading in the command line's help."""

    RECORDING = "Recording"
    MOVIES = "Movies"
    TABLES = "Tables and arrays"
    TRACES = "Traces"
    CLEANING = "Cleaning"
    MODEL = "Model (a parameter that is left out is learned for each neuron)"


@dataclass(frozen=True)
class Declaration:
    """What a setting is for, and which values it takes.

    Attributes
    ----------
    section : Section
    help : str
    kind : type, tuple of str or callable
        `bool`, `int`, `float` or `str`; the choices; or a function that takes either the flag's
        text or a stored value, and returns the value to store or raises ValueError.
    metavar : str, optional
        What the help calls the value.
    flag : str, optional
        By default the setting's name with hyphens. ``"--x/--no-x"`` gives a switch both ways.
    multiple : bool
        Whether the flag can be repeated, which makes the value a tuple.
    per_neuron : bool
        Whether a recipe may hold one value for each neuron.
    label : str, optional
        What a form calls it. By default, its name in words.
    offers : mapping, optional
        The values that a form lists, by their labels. By default, the choices in `kind`.
    if_not_given : str, optional
        What happens by default, in a few words.
    """

    section: Section
    help: str
    kind: Any
    metavar: str | None = None
    flag: str | None = None
    multiple: bool = False
    per_neuron: bool = False
    label: str | None = None
    offers: Mapping[str, Any] | None = None
    if_not_given: str = ""

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` as the recipe stores it, or raise if it is of another kind."""
        value = immutable(value)
        if self.multiple and not isinstance(value, tuple):
            value = (value,)
        if isinstance(value, tuple) and (self.multiple or self.per_neuron):
            return tuple(_as_kind(name, item, self.kind) for item in value)
        return _as_kind(name, value, self.kind)


def setting(
    section: Section,
    help: str,
    kind: Any = str,
    metavar: str | None = None,
    *,
    default: Any = None,
    if_not_given: str = "",
    **more: Any,
) -> Any:
    """Declare a field of a step's settings. See `Declaration`. None stands for "not given"."""
    help += f" [default: {if_not_given}]" if if_not_given else ""
    declaration = Declaration(section, help, kind, metavar, if_not_given=if_not_given, **more)
    return field(default=default, metadata={"declaration": declaration})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of each step's settings. A subclass extends `_check` to refuse bad values."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if "declaration" in item.metadata and (value is not None or item.default is not None):
                object.__setattr__(
                    self, item.name, item.metadata["declaration"].checked(item.name, value)
                )
        self._check()

    def _check(self) -> None:
        """Raise if a value is impossible whatever the data."""


def declarations(settings: type[Settings]) -> dict[str, Declaration]:
    """Return the declaration of each setting that has a flag."""
    declared = (item for item in fields(settings) if "declaration" in item.metadata)
    return {item.name: item.metadata["declaration"] for item in declared}


def given(settings: Settings, *sections: Section) -> dict[str, Any]:
    """Return the settings that differ from their defaults: all, or those of some sections."""
    changed = {
        item.name: getattr(settings, item.name)
        for item in fields(settings)
        if getattr(settings, item.name) != item.default
    }
    if not sections:
        return changed
    declared = declarations(type(settings))
    return {
        name: value
        for name, value in changed.items()
        if name in declared and declared[name].section in sections
    }


def checksum(*values: Any) -> str:
    """Return a short text that tells whether some settings have changed."""
    return f"{zlib.crc32(json.dumps(values, default=asdict).encode()):08x}"


def arguments_for(function: Callable[..., Any], settings: Settings) -> dict[str, Any]:
    """Return the given settings that are named like an argument of `function`."""
    taken = inspect.signature(function).parameters
    return {name: value for name, value in given(settings).items() if name in taken}


def refuse(settings: Mapping[str, Any], subject: str) -> None:
    """Raise if there is any setting, because it would change nothing."""
    for name in settings:
        raise ValueError(f"{name}= does not apply to {subject}. Leave it out ({flag_of(name)}).")


class FrozenMapping(Mapping[str, Any]):
    """A dictionary that cannot change. Unlike a MappingProxyType, it can be hashed and pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = {name: immutable(value) for name, value in items.items()}

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def immutable(value: Any) -> Any:
    """Turn lists and arrays into tuples, and NumPy's numbers into Python's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(immutable(item) for item in value)
    return FrozenMapping(value) if isinstance(value, Mapping) else value


_PLAIN_KINDS = {
    bool: (bool, "True or False"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
}


def _as_kind(name: str, value: Any, kind: Any) -> Any:
    if isinstance(kind, tuple):
        check_choice(name, value, kind)
        return value
    if kind in _PLAIN_KINDS:
        accepted, description = _PLAIN_KINDS[kind]
        # Python counts True as a number.
        if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
            raise ValueError(f"{name} must be {description}, not {value!r}.")
    return kind(value)
