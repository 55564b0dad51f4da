"""Find the class that `module:Class` names."""

import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

from caws_dist.core.errors import InputError, suggest
from caws_dist.policies.user import blaming

LOADED_FROM: dict[Path, bytes] = {}  # the source of each file loaded here, as it was then


def _from_file(path: Path) -> ModuleType:
    """Import a file under its own name or, if another module has that, under a private one."""
    private = f"_policy_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    source = path.read_bytes()
    for name in (path.stem, private):
        if getattr(sys.modules.get(name), "__file__", None) == str(path):
            if LOADED_FROM.get(path, source) == source:
                return sys.modules[name]
            del sys.modules[name]  # edited since, as happens beside a notebook
    name = private if path.stem in sys.modules or "." in path.stem else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # From the source, because bytecode can outlive an edit made within the same second.
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    LOADED_FROM[path] = source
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
