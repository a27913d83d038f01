"""Public names, and the members and parameters of what they name, from the imported objects."""

import dis
import inspect
import re
from contextlib import suppress
from enum import Enum
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import get_args, get_origin, get_type_hints

PACKAGES = ("flex_schemas", "flex_simulator", "flex_streams", "flexbus")
#: Every error of ours is one of these, so callers import it though no `__all__` lists it.
ALSO_PUBLIC = {"flex_schemas.errors": ["FlexError"]}
#: The methods behind `with`, `for`, `len`, `if` and the like.
PROTOCOLS = re.compile(r"__(enter|exit|iter|next|len|bool|call|contains|getitem)__")


def source_files():
    """Each module's name and file."""
    for package in PACKAGES:
        folder = Path(import_module(package).__file__).parent
        for file in sorted(folder.rglob("*.py")):
            name = ".".join(file.relative_to(folder.parent).with_suffix("").parts)
            yield name.removesuffix(".__init__"), file


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def _public():
    for name, _ in source_files():
        if "._" not in name:
            module = import_module(name)
            for member in (*getattr(module, "__all__", ()), *ALSO_PUBLIC.get(name, ())):
                with suppress(AttributeError):  # listed, but gone
                    yield f"{name}.{member}", getattr(module, member)


def _calls(function, bound=False):
    """Each way in which an argument can be given: `0:code` by position, `code=` by keyword."""
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    for place, one in enumerate(parameters):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield "*" if one.kind is one.VAR_POSITIONAL else "**"
            continue
        if one.kind is not one.KEYWORD_ONLY:
            yield f"{place}:{one.name}"
        if one.kind is not one.POSITIONAL_ONLY:
            yield f"{one.name}="
        if one.default is one.empty:
            yield f"!{one.name}"


def _members(cls):
    for base in filter(is_ours, cls.__mro__):
        yield from (*vars(base), *inspect.get_annotations(base))
        if inspect.isfunction(start := vars(base).get("__init__")):
            steps = pairwise(dis.get_instructions(start))
            yield from (b.argval for a, b in steps if b.opname == "STORE_ATTR" and "self" in str(a.argval))
    yield from (field.name for field in getattr(cls, "fields_desc", ()))  # scapy's


def _classes_in(hint):
    if inspect.isclass(hint) and not get_origin(hint):
        yield from filter(is_ours, [hint])
    for part in get_args(hint):
        yield from _classes_in(part)


class _Survey:
    """A class with no public name is known by where a caller gets one, so it can be renamed."""

    def __init__(self):
        self.public = dict(_public())
        self.named = {id(thing) for thing in self.public.values()}

    def facts(self):
        for path, thing in self.public.items():
            module, _, name = path.rpartition(".")
            yield f"python {module}", [name]
            if inspect.isclass(thing) and not get_origin(thing):
                yield from self._class(path, thing, ())
                if not issubclass(thing, Enum):
                    with suppress(ValueError):  # an exception that takes what Exception takes
                        yield f"python {path}()", list(_calls(thing))
            elif callable(thing) and is_ours(thing) and not get_origin(thing):
                yield from self._function(path, thing, ())

    def _class(self, path, cls, outer):
        subject = f"python {path}"
        bases = [one for one in cls.__mro__[1:-1] if id(one) in self.named or one.__module__ == "builtins"]
        yield subject, [f"base {base.__name__}" for base in bases]
        if issubclass(cls, Enum):
            yield subject, [f"{name}={member.value}" for name, member in cls.__members__.items()]
        for name in set(_members(cls)) - set(getattr(cls, "__members__", ())):
            if (name.startswith("_") and not PROTOCOLS.fullmatch(name)) or name.startswith("model_"):
                continue
            yield subject, [name]
            member = inspect.getattr_static(cls, name, None)
            if isinstance(member, property):
                yield from self._result(f"{path}.{name}", member.fget, outer)
            elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                bound = inspect.isfunction(member)
                if not name.startswith("_"):
                    yield from self._function(f"{path}.{name}", getattr(cls, name), outer, bound)

    def _function(self, path, function, outer, bound=False):
        yield f"python {path}()", list(_calls(function, bound))
        yield from self._result(f"{path}()", function, outer)

    def _result(self, path, function, outer):
        try:
            hint = get_type_hints(function).get("return")
        except NameError:  # it names a type that is imported only for mypy
            return
        for cls in _classes_in(hint):
            if id(cls) not in self.named and cls not in outer:
                yield from self._class(f"{path}.result", cls, (*outer, cls))


def facts():
    return _Survey().facts()
