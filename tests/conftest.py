import gc
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

gc.set_threshold(100_000)  # compiling makes millions of lasting objects


@pytest.fixture(scope="session")
def shared():
    """The folder of exact cases and recordings beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the shared cases and recordings are not beside the checkout")
    return folder
