"""The vector exponential and logarithm, compiled with the very flags that the sampler uses."""

import numpy as np
from numba import njit

from brand_nb.sampler.lanes import ARITHMETIC, exp, load, log, store


def test_exp_and_log_survive_the_samplers_flags():
    @njit(**ARITHMETIC)
    def both(x, out):
        store(out, 0, 0, exp(load(x, 0, 0)))
        store(out, 1, 0, log(load(x, 0, 0)))

    x, out = np.linspace(0.1, 3, 8)[None], np.empty((2, 8))
    both(x, out)
    np.testing.assert_allclose(out, [np.exp(x[0]), np.log(x[0])], rtol=1e-12)
