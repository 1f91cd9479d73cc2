"""Picks from pools of packed assignments, against a plain loop."""

import numpy as np

from simlate.randomisation.redraws import Pools


def test_each_pool_takes_the_kept_candidate_that_its_uniform_points_to():
    rng = np.random.default_rng(0)
    # Pools that fill part of a byte, exactly one, and several, with their clusters interleaved.
    pool = rng.permutation(np.repeat(np.arange(5), [1, 8, 9, 3, 70]))
    candidates, kept = rng.random((len(pool), 3, 12)) < 0.5, rng.random((5, 3, 12)) < 0.3
    kept[..., 0] = True
    uniforms = rng.random((5, 3, 20))
    picked = Pools(pool).picker(candidates, kept)(uniforms)
    for k, rep, draw in np.ndindex(uniforms.shape):
        options = np.flatnonzero(kept[k, rep])
        chosen = options[int(uniforms[k, rep, draw] * len(options))]
        assert np.array_equal(picked[pool == k, rep, draw], candidates[pool == k, rep, chosen])
