import os
from pathlib import Path

import pytest

# Tests run in parallel already, and BLAS threads would only fight them for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def public_data():
    """The public data sets, which are not ours to ship. Tests that need them skip without them."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CORNERKIT_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; CORNERKIT_TEST_DATA names their folder")
    return folder
