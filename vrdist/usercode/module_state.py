"""Finding what has changed in a user's own modules since they were imported.

Workers import those modules from their files. A value that the user has set since, as in
`settings.STEP = 0.05`, is in no file. It is found by importing the files afresh, and comparing.
Only what a class can read is compared, so that a generator or a cache which only the user's script
uses does not change the class's hash.
"""

import logging
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import TypeGuard

from vrdist.base.paths import PACKAGE
from vrdist.usercode.code import UserCode
from vrdist.usercode.function_source import instructions

_LIBRARIES = [
    Path(folder).resolve()
    for folder in (PACKAGE, sysconfig.get_path("stdlib"), site.USER_SITE, *site.getsitepackages())
    if folder
]
_ABSENT = object()

Variable = tuple[ModuleType, str]
Unwrap = Callable[[object], object]  # gives the function inside a decorated one, or else the value


def is_installed(name: str | None) -> bool:
    """Tell whether workers can import this module, so that it need not be sent to them."""
    if name == "__main__" or (module := sys.modules.get(name or "")) is None:
        return False
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    if file is None:
        return (
            name in sys.builtin_module_names or str(name).split(".")[0] in sys.stdlib_module_names
        )
    return "site-packages" in file or any(map(Path(file).resolve().is_relative_to, _LIBRARIES))


def changed_variables(kind: type, code: UserCode, unwrap: Unwrap) -> Iterator[Variable]:
    """Yield the variables of `code`'s helpers that the class may read, and that have changed."""
    paths = (Path(path).with_suffix("") for path, _ in code.helpers)
    names = [".".join(path.parts).removesuffix(".__init__") for path in paths]
    walker = _Walker(unwrap)
    if names:
        walker.visit(kind)
    for module, key in sorted(walker.read, key=lambda each: (each[0].__name__, each[1])):
        if module.__name__ in names and (fresh := _imported_afresh(module.__name__, code)):
            value = vars(module)[key]
            is_submodule = isinstance(value, ModuleType) and value.__name__.endswith(f".{key}")
            if not (is_submodule or walker.are_alike(value, vars(fresh).get(key, _ABSENT), set())):
                yield module, key


def _imported_afresh(name: str, code: UserCode) -> ModuleType | None:
    try:
        module: ModuleType = UserCode("", f"import {name} as fresh", code.helpers).load().fresh
    except Exception:  # loading the class will say what is wrong, and where
        return None
    return module


class _Walker:
    """Takes values apart, to find the variables that they read and to compare them."""

    def __init__(self, unwrap: Unwrap) -> None:
        self.read: set[Variable] = set()
        self._unwrap = unwrap
        self._visited: set[int] = set()
        self._held: list[object] = []  # every part, so that no two ever have one id

    def visit(self, value: object) -> None:
        """Note every variable of the user's modules that can be reached from this value."""
        if id(value) in self._visited:
            return
        self._visited.add(id(value))
        if isinstance(value, ModuleType):  # it is passed around whole
            for key in [*vars(value)] if not is_installed(value.__name__) else ():
                self._note(value, key)
        elif _is_users_function(value):
            self._visit_code(value)
            for given in value.__defaults__, value.__kwdefaults__, vars(value):
                self.visit(given)
        else:
            for part in self._parts(value) or ():
                self.visit(part)

    def _visit_code(self, function: FunctionType) -> None:
        """Follow each name, and each chain such as `lab.settings.STEP`, to the value at its end."""
        home = sys.modules.get(function.__globals__.get("__name__", ""))
        enclosed, steps = _enclosed(function), list(instructions(function.__code__))
        value: object = None
        for step in steps:
            if isinstance(value, ModuleType) and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                value = self._note(value, step.argval)
                continue
            self.visit(value)
            value = enclosed.get(step.argval) if step.opname == "LOAD_DEREF" else None
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                value = function.__globals__.get(step.argval)
                if home and vars(home) is function.__globals__:
                    self._note(home, step.argval)
                    if step.argval in ("globals", "eval"):  # it may read any of them
                        self.visit(home)
            elif step.opname == "IMPORT_NAME":  # it may read whatever the function mentions
                mentioned = [each.argval for each in steps if isinstance(each.argval, str)]
                for module in _modules_within(step.argval or (home and home.__package__) or ""):
                    for key in mentioned:
                        self._note(module, key)

    def _note(self, module: ModuleType, key: str) -> object:
        if key.startswith("__") or is_installed(module.__name__) or key not in vars(module):
            return module if key == "__dict__" else None
        if (module, key) not in self.read:
            self.read.add((module, key))
            if not isinstance(vars(module)[key], ModuleType):
                self.visit(vars(module)[key])
        return vars(module)[key]

    def are_alike(self, ours: object, theirs: object, seen: set[tuple[int, int]]) -> bool:
        """Compare a value with its counterpart in a fresh copy of the modules."""
        if ours is theirs or (id(ours), id(theirs)) in seen:
            return True
        seen.add((id(ours), id(theirs)))
        if type(ours).__qualname__ != type(theirs).__qualname__:
            return False
        first, second = self._parts(ours), self._parts(theirs)
        if first is None or second is None:
            return ours == theirs or repr(ours) == repr(theirs) == "nan"
        pairs = zip(first, second, strict=False)
        return len(first) == len(second) and all(self.are_alike(*pair, seen) for pair in pairs)

    def _parts(self, value: object) -> list[object] | None:
        """Return what a value is made of, or None if it is compared as a whole."""
        self._held.append(parts := self._take_apart(value))
        return parts

    def _take_apart(self, value: object) -> list[object] | None:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return None
        if isinstance(value, ModuleType):  # a fresh copy is imported under a package of its own
            package, _, rest = value.__name__.partition(".")
            return [rest if package.startswith("vrdist_user_") else value.__name__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if _is_users_function(value):
            code, own = value.__code__, _enclosed(value) | vars(value)
            constants = [None if each == value.__doc__ else each for each in code.co_consts]
            defaults = value.__defaults__, value.__kwdefaults__
            return [code.co_code, code.co_names, constants, defaults, own]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, logging.Logger):  # it is named after its module, and holds no setting
            return []
        if isinstance(value, type):
            # Special members that are not the user's functions are kept by Python or a library.
            members = {
                key: item
                for key, item in vars(value).items()
                if _is_users_function(item) or not (key.startswith("__") or key == "_abc_impl")
            }
            return None if is_installed(value.__module__) else [value.__bases__, members]
        if type(value) is dict:
            return [*value.items()]
        if type(value) is list or type(value) is tuple:
            return [*value]
        if isinstance(value, set | frozenset):
            return [*sorted(value, key=repr)]
        if (function := self._unwrap(value)) is not value:
            return [function]
        if callable(value) and _is_users_function(inner := getattr(value, "__wrapped__", None)):
            return [inner]  # a library's decorator, with caches of its own
        if isinstance(value, FunctionType):
            return [value.__code__, _enclosed(value)]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # such as a lock or a file, whose state is no setting
            return []
        return [[*part] if isinstance(part, Iterator) else part for part in recipe]


def _is_users_function(value: object) -> TypeGuard[FunctionType]:
    return isinstance(value, FunctionType) and not is_installed(value.__globals__.get("__name__"))


def _enclosed(function: FunctionType) -> dict[str, object]:
    """Return the variables that a function has from the function that it was made in."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    return values


def _modules_within(name: str) -> list[ModuleType]:
    """Return the user's imported modules that share this one's topmost package."""
    top = name.partition(".")[0]
    found = (module for key, module in [*sys.modules.items()] if key.partition(".")[0] == top)
    return [] if is_installed(top) else list(found)
