"""What decay pairs and momentum conservation leave in each estimate."""

import numpy as np
from helpers import assert_agrees, expecting, measure

from coffea_dirflow.toy import Species, Toy


def test_decay_pairs():
    v1, v2, m = 0.1, 0.2, 100
    toy = Toy([Species(211, v1=v1, v2=v2)], m, pair_fraction=0.7)
    result = measure(toy.generate(40_000, seed=1), w1=1, w2=1)
    twins = 0.7 / (m - 1)
    assert_agrees(result.cumulant(1, -1), v1**2 * (1 - twins) + twins, 0.01)
    assert_agrees(result.c3, v1**2 * v2 * (1 - 3 * twins) + twins * (v2**2 + 2 * v1**2), 0.02)
    assert result.c3.value > v1**2 * v2 + 8 * result.c3.error
    assert result.v1[3].value - v1 < (result.v1[2].value - v1) / 3
    assert result.nonflow(1, 3).high < -0.4


@expecting("momentum-conservation")
def test_momentum_conservation():
    toy = Toy([Species(211, v1=lambda y, pt: 0.15 * y, v2=0.1)], 100, conserve_momentum=True)
    events = toy.generate(40_000, seed=2)
    tracks = events.Track
    assert np.max(np.abs(np.sum(tracks.pt * np.cos(tracks.phi), axis=1))) < 1e-4
    # One hemisphere, in which the weights cannot cancel the recoil.
    result = measure(events, w1=1, w2=1, reference=lambda p: p.y > 0.3)
    truth = np.mean(np.cos(tracks.phi - events.reaction_plane)[tracks.y > 0.3])
    assert result.v1[2].high < 0.7 * truth
    assert abs(result.v1[3].value - truth) < abs(result.v1[2].value - truth) / 3
