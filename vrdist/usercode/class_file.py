"""Writing a class of a script or a notebook as a file, to be shipped and hashed like any other.

The file is built from the live objects, so it holds the values that the class and its functions
would see now. What comes from an installed package is imported; the user's own code is copied.
Their own modules are copied as files, and what has changed in them is then assigned.

The file is hashed into run ids, so the text that is written for a given class must never change.
"""

import ast
import dataclasses
import functools
import io
import math
import pickle
import sys
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from vrdist import plugin
from vrdist.base.console import say
from vrdist.base.errors import ConfigError
from vrdist.base.files import write_text
from vrdist.base.paths import cache_dir
from vrdist.compat.class_files import OldNamesPickler, stored_name
from vrdist.simd.jit import Kernel
from vrdist.usercode.code import CLASS, ORIGIN, UserCode, read_helpers
from vrdist.usercode.function_source import definition, instructions, title
from vrdist.usercode.module_state import Variable, changed_variables, is_installed

_MOST_BYTES = 10_000_000  # that one pickled value may take
_CACHED = type(functools.cache(len))
# Python sets these members of a class itself, so they are not copied.
_PYTHONS_OWN = """__module__ __doc__ __dict__ __weakref__ __annotations__ __firstlineno__ _abc_impl
__static_attributes__ __abstractmethods__ __parameters__ __orig_bases__ __slotnames__"""


def class_file(kind: type) -> Path:
    """Return a file in the cache that defines this class, with any helper modules beside it."""
    try:
        code = _ClassWriter(kind).code()
    except ConfigError as error:
        raise ConfigError(f"Cannot write the class {kind.__name__} as a file: {error}") from None
    folder = cache_dir("classes") / code.package
    for path, text in (kind.__name__ + CLASS, code.text), *code.helpers:
        write_text(folder / path, text, durable=False)
    return folder / (kind.__name__ + CLASS)


def _home(value: object) -> tuple[str, str] | None:
    """Return the installed module and the name that an object is imported by."""
    for name in plugin.__all__:  # its public name outlives an upgrade, and so does the hash
        if getattr(plugin, name) is value:
            return plugin.__name__, name
    if old := stored_name(value):
        return old
    module, name = getattr(value, "__module__", ""), getattr(value, "__name__", "")
    is_there = is_installed(module) and getattr(sys.modules[module], str(name), None) is value
    return (module, name) if is_there else None


class _ValuePickler(pickle.Pickler):
    """This refuses the user's own classes and functions, which no worker could import."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | FunctionType) and not is_installed(value.__module__):
            raise pickle.PicklingError(f"it holds your {value.__name__}")
        return NotImplemented


class _ClassWriter:
    """This writes the lines that define a class, and then those for every name that it uses."""

    def __init__(self, kind: type) -> None:
        self._kind = kind
        self._lines: list[str] = []
        self._bound: dict[str, object] = {}
        self._classes: dict[type, str] = {}
        self._used: deque[tuple[str, object]] = deque()  # functions' globals, not yet written
        self._open: list[object] = []  # functions that are being written
        self._folders: dict[Path, None] = {}  # where the user's own modules lie, in order

    def code(self) -> UserCode:
        self._bind(self._kind.__name__, self._kind)
        carried: set[Variable] = set()
        while True:  # a value that is carried may bring in further modules
            code = self._as_written()
            found = changed_variables(self._kind, code, lambda value: self._unwrapped(value)[0])
            if not (changed := [variable for variable in found if variable not in carried]):
                return code
            for module, name in changed:
                self._carry(module, name)
            carried.update(changed)

    def _as_written(self) -> UserCode:
        while self._used:
            self._bind(*self._used.popleft())
        text = "\n".join([*self._lines, ""])
        helpers = (
            pair for folder in self._folders for pair in read_helpers(text, folder, "helper")
        )
        return UserCode(self._kind.__name__, text, tuple(sorted(dict(helpers).items())))

    def _carry(self, module: ModuleType, name: str) -> None:
        """Give a variable of the user's module the value that it has now."""
        place = f"{module.__name__}.{name}"
        differs = f"`{place}` is not what {title(module.__file__ or '')} gives it"
        live = vars(module)[name]
        try:
            if isinstance(live, FunctionType) and any(key[0] != "_" for key in vars(live)):
                raise ConfigError("a function's attributes cannot be copied. Use a variable.")
            value = self._expression(live, place)
        except ConfigError as error:
            raise ConfigError(f"{differs}, and {error}") from None
        self._import(module, " as _module")
        self._lines.append(f"_module.{name} = {value}")
        say(f"Note: {differs}. {self._kind.__name__} runs with its present value.")

    def _bind(self, name: str, value: object) -> None:
        """Give a name of the file this value."""
        if name in self._bound:
            if self._bound[name] is not value:
                raise ConfigError(
                    f"it uses two different things called `{name}`. Rename one, or run the cells "
                    "that define them again."
                )
            return
        self._bound[name] = value
        if isinstance(value, ModuleType):
            self._import(value, f" as {name}")
        elif value is self._kind and value not in self._classes:
            self._write_class(name, self._kind)
        else:
            lines = self._assignment(name, value)  # which may first add lines of its own
            self._lines += lines

    def _import(self, module: ModuleType, alias: str = "") -> None:
        self._lines.append(f"import {module.__name__}{alias}")
        if not is_installed(module.__name__):
            if module.__name__ == "__main__" or module.__spec__ is None:
                raise ConfigError(f"it uses the module {module.__name__}, which is no file's.")
            place = Path(next(iter(getattr(module, "__path__", ())), module.__file__ or ""))
            self._folders[place.parents[module.__name__.count(".")]] = None

    def _write_class(self, name: str, kind: type) -> None:
        if kind in self._classes:
            self._lines.append(f"{name} = {self._classes[kind]}")
            return
        self._classes[kind] = name
        bases = [self._expression(base, name) for base in kind.__bases__ if base is not object]
        body = [
            line
            for key, value in vars(kind).items()
            if key not in _PYTHONS_OWN.split()
            for line in self._assignment(key, value)
        ]
        if kind in self._kind.__mro__[1:]:
            body.append("__module__ = 'base'")  # so that the file has one class of its own
        self._lines += [
            f"class {name}({', '.join(bases)}):",
            *(f"    {x}" for x in body or ["pass"]),
        ]

    def _assignment(self, name: str, value: object) -> list[str]:
        """Return the lines that give a name this value, in a class's body or outside."""
        inner, wrap = self._unwrapped(value)
        if not isinstance(inner, FunctionType) or _home(value):
            return [f"{name} = {self._expression(value, name)}"]
        self._open.append(value)
        lines = self._enclosed(name, inner, self._function(name, inner))
        self._open.pop()
        return [*lines, f"{name} = {wrap}({name})"] if wrap else lines

    def _enclosed(self, name: str, function: FunctionType, lines: list[str]) -> list[str]:
        """Give a function the variables of the function that it was made in."""
        passed = {}
        for key, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            value = cell.cell_contents
            if not isinstance(value, type | ModuleType) and all(value is not f for f in self._open):
                passed[key] = self._expression(value, key)
            elif key != "__class__":
                self._used.append((key, value))
        if not passed:
            return lines
        body = [f"    {line}" for line in (*lines, f"return {name}")]
        call = f"{name} = _make({', '.join(passed.values())})"
        return [f"def _make({', '.join(passed)}):", *body, call]

    def _unwrapped(self, value: object) -> tuple[object, str]:
        """Return the function inside a decorated one, and an expression for its decorator."""
        if isinstance(value, staticmethod | classmethod):
            return value.__func__, type(value).__name__
        if isinstance(value, property) and value.fset is None:
            return value.fget, "property"
        if isinstance(value, functools.cached_property):
            return value.func, "__import__('functools').cached_property"
        if isinstance(value, _CACHED):
            return vars(value)["__wrapped__"], "__import__('functools').cache"
        if isinstance(value, Kernel):
            return value.function, self._expression(plugin.kernel, "kernel")
        if type(value).__name__ == "CPUDispatcher":  # numba's
            options = self._expression(dict(vars(value)["targetoptions"]), "options")
            return vars(value)["py_func"], f"__import__('numba').jit(**{options})"
        return value, ""

    def _function(self, name: str, function: FunctionType) -> list[str]:
        """Return its definition, each statement marked with the line that the user knows."""
        node, where = self._tree(function), title(function.__code__.co_filename)
        if isinstance(node, ast.Lambda):
            return [f"{name} = {ast.unparse(node)}{ORIGIN}{where}, line {node.lineno}"]
        node.name = name
        for each in ast.walk(node):  # a docstring's lines must not be indented or marked
            if isinstance(each, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(each):
                each.body = each.body[1:] or [ast.copy_location(ast.Pass(), each)]
        lines = (text := ast.unparse(node)).split("\n")
        old, new = (
            [each.lineno for each in ast.walk(tree) if isinstance(each, ast.stmt)]
            for tree in (node, ast.parse(text).body[0])
        )
        for line, origin in dict(zip(new, old, strict=True)).items():
            lines[line - 1] += f"{ORIGIN}{where}, line {origin}"
        return lines

    def _tree(self, function: FunctionType) -> ast.FunctionDef | ast.Lambda:
        """Return its syntax tree with its live defaults, and note what else it uses."""
        node, code = definition(function), function.__code__

        def default(value: object) -> ast.expr:
            return ast.parse(self._expression(value, function.__name__), mode="eval").body

        named = function.__kwdefaults__ or {}
        node.args.defaults = list(map(default, function.__defaults__ or ()))
        node.args.kw_defaults = [
            default(named[each.arg]) if each.arg in named else None for each in node.args.kwonlyargs
        ]
        value = None
        for step in instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                self._used.append((step.argval, value := function.__globals__[step.argval]))
            elif isinstance(value, ModuleType) and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                above, value = value, getattr(value, step.argval, None)
                if isinstance(value, ModuleType) and value.__name__.startswith(
                    above.__name__ + "."
                ):
                    self._import(value, " as _submodule")  # as after `import scipy.special`
            else:
                value = None
            if step.opname == "IMPORT_NAME":
                self._folders[Path(function.__globals__.get("__file__", "cell")).parent] = None
        return node

    def _expression(self, value: Any, place: str) -> str:
        """Return source that evaluates to the value. `place` is what messages call it."""

        def each(items: Iterable[object]) -> list[str]:
            return [self._expression(item, place) for item in items]

        kind = type(value)
        if kind is float and not math.isfinite(value):
            return f"float('{value}')"
        if value is None or kind in (bool, int, float, complex, str, bytes):
            return repr(value)
        if home := _home(value):
            return f"__import__('{home[0]}', fromlist=['*']).{home[1]}"
        if kind in (list, tuple, set, frozenset):
            items = each(value) if kind in (list, tuple) else sorted(each(value))
            return f"{kind.__name__}([{', '.join(items)}])"
        if kind is dict:
            return "{" + ", ".join(map("{}: {}".format, each(value), each(value.values()))) + "}"
        if isinstance(value, type) and not is_installed(value.__module__):
            if value not in self._classes:
                self._write_class(f"{value.__name__}_{len(self._classes)}", value)
            return self._classes[value]
        if isinstance(self._unwrapped(value)[0], FunctionType):
            self._bind(name := f"_function_{len(self._bound)}", value)
            return name
        for k in (k for k, shared in enumerate(plugin.SAMPLED) if shared is value):
            return f"{self._expression(plugin.SAMPLED, place)}[{k}]"
        if kind is plugin.Parameter:
            fields = (f for f in dataclasses.fields(kind) if getattr(value, f.name) != f.default)
            given = {
                field.name: getattr(value, field.name) for field in fields if field.name != "doc"
            }
            return f"{self._expression(kind, place)}(**{self._expression(given, place)})"
        return f"__import__('pickle').loads({_pickled(value, place)!r})"


def _pickled(value: object, place: str) -> bytes:
    def dump(kind: type[_ValuePickler | OldNamesPickler]) -> bytes:
        pickler = kind(file := io.BytesIO(), protocol=4)
        pickler.fast = True  # without references, equal values give equal bytes
        pickler.dump(value)
        return file.getvalue()

    try:
        content = dump(_ValuePickler)
    except Exception as error:
        raise ConfigError(
            f"`{place}` is or holds a {type(value).__name__}, which cannot be copied ({error}). "
            "Make it inside the class's methods, or give the method as a .py file."
        ) from None
    if len(content) > _MOST_BYTES:
        raise ConfigError(
            f"`{place}` takes over {_MOST_BYTES:,} bytes. Data belongs in `datasets`."
        )
    return dump(OldNamesPickler) if b"vrdist." in content else content
