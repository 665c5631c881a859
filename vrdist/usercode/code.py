"""A user's Python file with the modules beside it that it imports, as text that can be shipped."""

import ast
import builtins
import functools
import hashlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from vrdist.base.errors import ConfigError, VrdistError
from vrdist.base.files import atomic_write
from vrdist.base.paths import cache_dir
from vrdist.compat.class_files import stand_in

CLASS = ".class.py"  # ends the name of a file that was written from a class
ORIGIN = "  # vrdist: from "  # ends a line that was copied from a script or a notebook's cell
_MayHaveDocstring = ast.Module | ast.ClassDef | ast.FunctionDef


@dataclass(frozen=True)
class UserCode:
    """`title` is what messages call the main file. `helpers` pairs relative paths with texts."""

    title: str = field(compare=False)
    text: str
    helpers: tuple[tuple[str, str], ...] = ()

    @functools.cached_property
    def version(self) -> str:
        """Run ids hold this hash of the code, which ignores comments, docstrings and layout."""
        outlines = [(path, _meaning(text)) for path, text in (("", self.text), *self.helpers)]
        return hashlib.sha256(repr(outlines).encode()).hexdigest()[:16]

    @functools.cached_property
    def package(self) -> str:
        """The code is imported under this name, which differs for every text."""
        return "vrdist_user_" + hashlib.sha256(repr(self.files).encode()).hexdigest()[:20]

    @property
    def files(self) -> dict[str, str]:
        return {"__init__.py": self.text, **dict(self.helpers)}

    def load(self) -> ModuleType:
        """Import it from a copy in the cache, as every node does. Its errors pass through."""
        return _import(self, "")

    def modules(self) -> list[ModuleType]:
        """Return the main module, and the helpers that it has imported."""
        self.load()
        return [
            module for name, module in list(sys.modules.items()) if name.startswith(self.package)
        ]

    def place(self, error: BaseException) -> str:
        """Name the last line of this code that an error passed, or else just the file."""
        places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
        if hasattr(error, "lineno"):  # as a SyntaxError has
            places.append((getattr(error, "filename", None) or "", error.lineno))
        for filename, line in reversed(places):
            if found := self.line(filename, line):
                return found
        return self.title

    def line(self, filename: str, line: int | None) -> str | None:
        """Name a line of the imported copy as the user knows it, if it is of this code."""
        _, ours, path = Path(filename).as_posix().partition(f"{self.package}/")
        if not ours:
            return None
        if path == "__init__.py" and (marked := self.text.split("\n")[(line or 1) - 1 : line]):
            _, is_marked, origin = marked[0].partition(ORIGIN)
            if is_marked:
                return origin
        name = self.title if path == "__init__.py" else Path(self.title).parent / path
        return f"{name}, line {line}"

    def explain(self, error: BaseException) -> str:
        """Say where in this code something went wrong, and what."""
        if isinstance(error, SyntaxError):
            return f"{self.place(error)}: {error.msg}"
        kind = "" if isinstance(error, VrdistError) else f"{type(error).__name__}: "
        return f"{self.place(error)}: {kind}{error}"


def read_code(path: str | os.PathLike[str], kind: str) -> UserCode:
    """Read the file of a `kind` of thing, such as a method, and the modules that it imports."""
    file = Path(path).expanduser()
    text = _read(file, kind)
    title = f"class {file.name.removesuffix(CLASS)}" if file.name.endswith(CLASS) else str(path)
    return UserCode(title, text, read_helpers(text, file.parent, kind))


def read_helpers(text: str, folder: Path, kind: str) -> tuple[tuple[str, str], ...]:
    """Read the modules in a folder that a text imports, directly or through one another."""
    found: dict[str, str] = {}
    waiting = [("", text)]
    while waiting:
        for name in _imported(*waiting.pop()):
            for path in _paths(name):
                if path not in found and (folder / path).is_file():
                    found[path] = _read(folder / path, kind)
                    waiting.append((".".join(Path(path).parent.parts), found[path]))
    return tuple(sorted(found.items()))


def _read(file: Path, kind: str) -> str:
    try:
        return importlib.util.decode_source(file.read_bytes())
    except (OSError, UnicodeError, SyntaxError) as error:
        raise ConfigError(f"cannot read the {kind} file {file}: {error}") from None


def _paths(name: str) -> tuple[str, str]:
    return f"{name.replace('.', '/')}/__init__.py", f"{name.replace('.', '/')}.py"


def _absolute(name: str, level: int, package: str) -> str:
    """Resolve a name that follows `level` dots in an import statement within `package`."""
    parents = package.split(".") if package and level else []
    return ".".join(filter(None, [*parents[: len(parents) + 1 - level], name]))


def _imported(package: str, text: str) -> Iterator[str]:
    """Yield every module that a text might import, with the packages above it."""
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):  # importing it will say where
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            is_from = isinstance(node, ast.ImportFrom)
            base = _absolute(vars(node)["module"], vars(node)["level"], package) if is_from else ""
            for alias in node.names:
                parts = f"{base}.{alias.name}".strip(".").split(".")
                if parts[0] != "vrdist" and parts[0] not in sys.stdlib_module_names:
                    yield from (".".join(parts[: k + 1]) for k in range(len(parts)))


def _is_ours(code: UserCode, name: str) -> bool:
    folder, module = f"{name.replace('.', '/')}/", _paths(name)[1]
    return any(path == module or path.startswith(folder) for path, _ in code.helpers)


def _import(code: UserCode, name: str) -> ModuleType:
    """Import the main file, or a helper. Two users' helpers of one name stay apart."""
    parent, _, last = name.rpartition(".")
    above = _import(code, parent) if parent else None
    full = f"{code.package}.{name}".rstrip(".")
    if full in sys.modules:
        return sys.modules[full]
    path = next((p for p in _paths(name) if p in code.files), None) if name else "__init__.py"
    module = sys.modules[full] = ModuleType(full)
    if path is not None:  # else a folder with no __init__.py
        importer = functools.partial(_import_for, code, ".".join(Path(path).parent.parts))
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": importer}
        try:
            module.__file__ = _copy(code, path)
            exec(compile(code.files[path], module.__file__, "exec"), vars(module))
        except BaseException:
            del sys.modules[full]
            raise
    if above is not None:
        setattr(above, last, module)
    return module


def _import_for(
    code: UserCode,
    package: str,
    name: str,
    globals: object = None,
    locals: object = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    """This is `__import__` in a user's module. It looks among the helpers first."""
    name = _absolute(name, level, package)
    if name and not _is_ours(code, name):
        is_call = globals is None  # a statement passes its globals; a class file's calls do not
        return (is_call and stand_in(name)) or builtins.__import__(name, None, None, fromlist or ())
    module = _import(code, name) if name else ModuleType(code.package)
    for member in fromlist or ():
        if _is_ours(code, inner := f"{name}.{member}".lstrip(".")):
            vars(module).setdefault(member, _import(code, inner))
    return module if fromlist else _import(code, name.partition(".")[0])


def _copy(code: UserCode, path: str) -> str:
    """Put a file on disk, where tracebacks and the compile cache look for it."""
    target = cache_dir("code") / code.package / path
    with atomic_write(target, durable=False) as file:
        file.write(code.files[path].encode())
    return str(target)


def _meaning(text: str) -> object:
    """Return the outline of a module's syntax tree, without its docstrings."""
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, _MayHaveDocstring) and ast.get_docstring(node) is not None:
            del node.body[0]
    return _outline(tree)


def _outline(node: object) -> object:
    """Copy a syntax tree without its empty fields, of which each version of Python has more."""
    if isinstance(node, list):
        return [_outline(item) for item in node]
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, value) for name, value in ast.iter_fields(node) if value not in (None, []))
    return type(node).__name__, [(name, _outline(value)) for name, value in fields]
