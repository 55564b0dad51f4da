"""Find the class that `module:Class` names, and the source files that it is made of."""

import ast
import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

from caws_dist.core.errors import InputError, suggest
from caws_dist.policies.user import blaming


def _from_file(path: Path) -> ModuleType:
    """Import a file under its own name or, if another module has that, under a private one."""
    private = f"_policy_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    for name in (path.stem, private):
        if getattr(sys.modules.get(name), "__file__", None) == str(path):
            return sys.modules[name]
    name = private if path.stem in sys.modules or "." in path.stem else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # From the source, because bytecode can outlive an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def load_class(name: str, folder: Path) -> type:
    """The class of "module:Class" or "file.py:Class", looked for in `folder`, here, then among packages."""
    module_name, _, class_name = name.rpartition(":")
    relative = module_name if module_name.endswith(".py") else module_name.replace(".", "/") + ".py"
    roots = [folder.resolve(), Path.cwd()]
    path = next(((root / relative).resolve() for root in roots if (root / relative).is_file()), None)
    sys.path += [str(root) for root in (*roots, *([path.parent] if path else [])) if str(root) not in sys.path]
    try:
        installed = not module_name.endswith(".py") and importlib.util.find_spec(module_name) is not None
    except (ImportError, ValueError):
        installed = False
    if path is None and not installed:
        raise InputError(f'policy: "{module_name}" is neither a file in {roots[0]} nor installed. Check the name.')
    with blaming(name, "to load"):
        in_package = path is not None and installed and "." in module_name
        module = _from_file(path) if path and not in_package else importlib.import_module(module_name)
    classes = [key for key, value in vars(module).items() if isinstance(value, type)]
    if class_name not in classes:
        raise InputError(f'policy: {module_name} has no class "{class_name}". {suggest(class_name, classes)}')
    kind: type = getattr(module, class_name)
    return kind


def _imports(module: ModuleType) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(Path(module.__file__ or "").read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (module.__package__ or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def own_modules(kind: type) -> list[ModuleType]:
    """The class's module, and those that it imports, directly or not, from the user's own files."""

    def has_source(module: ModuleType | None) -> bool:
        return str(getattr(module, "__file__", "")).endswith(".py")

    first = sys.modules.get(kind.__module__)
    found = [first] if first is not None and has_source(first) else []
    for module in found:
        for name in _imports(module):
            other, top = sys.modules.get(name), name.partition(".")[0]
            if other is None or other in found or not has_source(other) or top == "caws_dist":
                continue
            installed = top in sys.stdlib_module_names or "-packages" in str(other.__file__)
            if not installed or top == kind.__module__.partition(".")[0]:
                found.append(other)
    return found


def source_digest(kind: type) -> str:
    """Changes whenever the class's source does."""
    sources = [Path(module.__file__ or "").read_bytes() for module in own_modules(kind)]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:16]
