"""Real data sets and reference posteriors, which are not part of the repository."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("EVI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="set EVI_TEST_DATA to the folder of real data sets")
