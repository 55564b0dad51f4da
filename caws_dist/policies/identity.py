"""What a user's policy is made of: the modules that travel with it, and a digest that changes whenever it does."""

import ast
import hashlib
import importlib.util
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from caws_dist.core.errors import InputError, first_line
from caws_dist.policies.loading import LOADED_FROM

# What Python and pickle note on a class, and which says nothing of what it does.
_INCIDENTAL = ("__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl")


def _imports(module: ModuleType) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(Path(module.__file__ or "").read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (module.__package__ or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def _is_own(module: ModuleType | None, package: str = "") -> bool:
    """Whether a module is one of the user's files, or in the installed package that the policy is in."""
    file, top = str(getattr(module, "__file__", "")), getattr(module, "__name__", "").partition(".")[0]
    installed = top in sys.stdlib_module_names or "-packages" in file
    return file.endswith(".py") and top not in ("caws_dist", "__main__") and (not installed or top == package)


def _is_importable(value: type | FunctionType) -> bool:
    return value.__module__ in sys.modules and value.__module__ != "__main__" and "<" not in value.__qualname__


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(n for inner in code.co_consts if isinstance(inner, CodeType) for n in _names(inner))]


class _LiveCode:
    """A class as it is in memory, with all that it refers to, but not where in a file or notebook it stands."""

    def __init__(self, kind: type) -> None:
        import cloudpickle

        self.digest, self.modules, self._seen = hashlib.sha256(), list[ModuleType](), list[Any]()
        pickler = type("Pickler", (cloudpickle.Pickler,), {"persistent_id": staticmethod(self._stand_in)})
        writer = pickler(SimpleNamespace(write=self.digest.update))
        writer.fast = True  # otherwise the bytes would depend on which equal values are one object
        try:
            writer.dump(kind)
        except Exception as error:
            raise InputError(
                f"Policy {kind.__name__} cannot be sent to Ray workers ({first_line(error)}). "
                "Make what it refers to in its constructor, or move it to a file."
            ) from None

    def _stand_in(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if not isinstance(value, type | FunctionType | ModuleType):
            return None
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        if module is not None and _is_own(module):
            self.modules.append(module)
        elif isinstance(value, ModuleType) or _is_importable(value):
            return value.__name__
        if any(value is other for other in self._seen):
            return value.__name__
        self._seen.append(value)
        if isinstance(value, ModuleType):
            return [{name: part for name, part in vars(value).items() if not name.startswith("__")}]
        if isinstance(value, type):
            return [value.__bases__, {name: part for name, part in vars(value).items() if name not in _INCIDENTAL}]
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]


def own_modules(kind: type) -> list[ModuleType]:
    """The user's modules that a class is in or refers to, and those that they import, directly or not."""
    package, home = kind.__module__.partition(".")[0], sys.modules.get(kind.__module__)
    first = [home] if _is_importable(kind) else [home, *_LiveCode(kind).modules]
    found = [module for module in dict.fromkeys(first) if module and _is_own(module, package)]
    for module in found:
        for name in _imports(module):
            if (other := sys.modules.get(name)) and other not in found and _is_own(other, package):
                found.append(other)
    return found


def _may_be_stale(path: Path) -> bool:
    """Whether a file may have been edited since this process imported it."""
    import psutil

    return LOADED_FROM.get(path) != path.read_bytes() and path.stat().st_mtime > psutil.Process().create_time() + 1


def identity(kind: type) -> str:
    """A digest of a class's source files and, where those may not tell all, of its code in memory."""
    paths = [Path(module.__file__ or "") for module in own_modules(kind)]
    parts = [path.read_bytes() for path in paths]
    if not _is_importable(kind) or any(map(_may_be_stale, paths)):
        parts.append(_LiveCode(kind).digest.digest())
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
