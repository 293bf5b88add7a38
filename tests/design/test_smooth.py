import jax
import numpy as np
import pytest

import jaxkpss as jk

SCORES = np.random.default_rng(0).normal(-3, 1, 2000)


def test_negative_scores_have_the_hard_values_and_gradients():
    assert jk.soft_minimum([np.nan, 2.0, -3.0, -1.0]) == pytest.approx(-3)
    assert jax.grad(lambda u: jk.soft_minimum(u))(np.array([2.0, -3.0])).tolist() == [0, 1]
    assert jk.soft_signal(np.array([-9.0, -3.0, 4.0]), -3.0).tolist() == pytest.approx([1, 0.5, 0])
    assert jax.grad(jk.soft_signal)(-3.0, -3.0) == pytest.approx(-2.5)
    assert jk.soft_run_length([1.0, np.nan, -9.0, 2.0], -3.0) == pytest.approx(3)
    limit, slope = jax.value_and_grad(lambda shift: jk.smooth_limit(SCORES + shift))(0.0)
    assert (limit, slope) == pytest.approx((np.quantile(SCORES, 0.05), 1), rel=1e-5)


def test_a_level_beyond_the_paths_is_refused():
    with pytest.raises(jk.InputError, match="cannot resolve"):
        jk.smooth_limit(SCORES, 1e-4)
