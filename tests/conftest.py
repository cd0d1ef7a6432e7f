import hashlib
import os
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def _kernel_digest():
    package = Path(find_spec("msbirth").origin).parent
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"_jit" in text)).hexdigest()[:16]


# Numba notices a change to a kernel's own file, but not to the routines that it calls.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".numba_cache" / _kernel_digest()))


@pytest.fixture(scope="session")
def shared():
    """The folder of exact cases and recordings beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the shared cases and recordings are not beside the checkout")
    return folder
