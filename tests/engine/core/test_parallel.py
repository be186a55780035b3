import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evi_service.engine.core import parallel


@pytest.mark.parametrize("shape", [(3, 4, 5), (901, 300, 200), (200, 300, 901), (1, 7000, 7000)])
def test_a_shared_product_is_the_plain_one_whatever_the_cores(shape, monkeypatch):
    rng = np.random.default_rng(0)
    left, right = (rng.standard_normal(size, np.float32) for size in (shape[:2], shape[1:]))
    answers = []
    with parallel.single_threaded_blas():
        for cores in (1, 3):
            monkeypatch.setattr(parallel, "usable_cores", lambda cores=cores: cores)
            answers.append(parallel.product(left, right))
    assert answers[0].dtype == np.float32
    assert_array_equal(*answers)
    assert_allclose(answers[0], left @ right, atol=1e-3)
