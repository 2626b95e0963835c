"""The toy against its own true reaction plane."""

import awkward as ak
import numpy as np
import pytest
import uproot

from coffea_dirflow.toy import Hole, Species, Toy


def test_flow_yields_and_multiplicity():
    events = Toy(multiplicity=(300, 100)).generate(10_000, seed=1)
    tracks, angle = events.Track, events.Track.phi - events.reaction_plane
    for pdg, slope, share in ((211, 0.06, 0.7), (2212, 0.15, 0.3)):
        own = tracks.pdg == pdg
        assert np.mean(own) == pytest.approx(share, abs=0.002)
        assert 3 * np.mean((tracks.y * np.cos(angle))[own]) == pytest.approx(slope, abs=0.006)
        assert np.mean(np.cos(2 * angle)[own]) == pytest.approx(np.mean(tracks.v2[own]), abs=0.003)
    assert np.polyfit(events.centrality, ak.num(tracks), 1) == pytest.approx([-2.5, 300], rel=0.02)


def test_hole_may_cross_pi():
    tracks = Toy([Species(211)], 100, holes=[Hole((3, -3), y=(0, 1))]).generate(500).Track
    behind = abs(tracks.phi) > 3
    assert not ak.any(behind & (tracks.y >= 0))
    assert ak.any(behind & (tracks.y < 0))


def test_file_holds_the_events(tmp_path):
    tree = uproot.open(Toy().write(tmp_path / "toy.root", 50, seed=2))["Events"]
    assert tree.classname == "TTree"
    assert tree["Track_phi"].array().tolist() == Toy().generate(50, seed=2).Track.phi.tolist()


def test_impossible_flow_is_refused():
    with pytest.raises(ValueError, match=r"v2 = 0\.7 makes the azimuthal distribution negative"):
        Toy([Species(211, v2=0.7)]).generate(5)
