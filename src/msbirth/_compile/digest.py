"""`digest(module)` changes whenever the source of anything that the module's kernels can read does.

Numba compiles what a kernel calls, and the constants that it reads, into the kernel, but notices
changes to the kernel's own file alone. So the digest is part of the name of each cached kernel.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from (msbirth[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def digest(module: str) -> str:
    return hashlib.sha256("".join(map(_source, sorted(reach(module)))).encode()).hexdigest()[:12]


def reach(module: str) -> set[str]:
    """A module, and all in the package that it imports, however indirectly."""
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached and _source(name):
            reached.add(name)
            waiting += _imports(name)
    return reached


@cache
def _source(module: str) -> str:
    stem = _ROOT.joinpath(*module.split("."))
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    return path.read_text("utf-8") if path.is_file() else ""


@cache
def _imports(module: str) -> list[str]:
    """What follows `from`, and each name after `import`, which may be a module too."""
    return [
        name
        for parent, names in _IMPORT.findall(_source(module))
        for name in (parent, *(f"{parent}.{word}" for word in re.findall(r"\w+", names)))
    ]
