import numpy as np
import pymc as pm
import pytest

from bayesmort.inference.sampling import sample
from bayesmort.inference.settings import Sampler


def piece(weight, shape, centre):
    with pm.Model() as model:
        pm.Gamma("skewed", shape, 1.0, shape=10)
        pm.Normal("x", centre, 1 + centre / 10)
        pm.Potential("weight", pm.math.constant(np.log(weight)))
    return model


@pytest.mark.parametrize(("method", "shape"), [("nuts", 2.0), ("laplace", 200.0)])
def test_pieces_share_the_draws_by_their_masses(method, shape):
    """The normal approximation would take a third off the mass of the skewed piece."""
    sampler = Sampler(method=method, draws=1000, tune=300, chains=4, target_accept=0.9, seed=1)
    pieces = [piece(3.0, shape, 0.0), piece(7.0, 200.0, 100.0)]
    posterior = sample(pieces[0], sampler, progress=False, pieces=pieces)["posterior"]
    first = posterior["x"] < 20
    assert first.mean() == pytest.approx(0.3, abs=0.04)
    assert posterior["skewed"].where(first).mean() == pytest.approx(shape, rel=0.05)
