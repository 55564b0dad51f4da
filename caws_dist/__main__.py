"""Starts the `caws` command, which `sweeps` assembles.

Users have files called tracking.py and folders called sweeps, and a Ray job puts them first on the
path. So the two packages are loaded from beside this one, by location.
"""

import importlib
import importlib.machinery
import importlib.util
import sys
from pathlib import Path


def main() -> None:
    for name in ("tracking", "sweeps"):
        spec = importlib.machinery.PathFinder.find_spec(name, [str(Path(__file__).parents[1])])
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    importlib.import_module("sweeps.cli").main()


if __name__ == "__main__":
    main()
