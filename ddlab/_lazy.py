"""Public names that load on first use, so that `ddlab --help` waits for no NumPy or QCoDeS."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module


def lazy_names(package: str) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package that imports its names under `TYPE_CHECKING`."""
    module = sys.modules[package]

    def load(name: str) -> object:
        if name not in module.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = _homes(package)[name]
        if home == package:
            return import_module(f"{package}.{name}")
        value = getattr(import_module(home), name)
        setattr(module, name, value)
        return value

    return load, lambda: [*module.__all__, *(key for key in vars(module) if key.startswith("__"))]


@cache
def _homes(package: str) -> dict[str, str]:
    """The module that each name comes from, read from the imports that type checkers see."""
    import ast
    import inspect

    source = ast.parse(inspect.getsource(sys.modules[package]))
    imports = (node for node in ast.walk(source) if isinstance(node, ast.ImportFrom))
    return {alias.name: node.module or package for node in imports for alias in node.names}
