"""The toy against its own true reaction plane."""

import awkward as ak
import numpy as np
import pytest
import uproot

from coffea_dirflow.toy import Decay, ForwardDetector, Hole, Species, Toy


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


def test_higher_harmonics_and_their_fluctuations():
    species = Species(211, v2=0.1, v3=lambda y, pt: 0.06, v4=0.03)
    events = Toy([species], 200, fluctuations={2: 0.4, 3: -0.2}).generate(10_000, seed=3)
    tracks, planes = events.Track, {3: events.triangular_plane}
    v2, v3, v4 = (tracks[f"v{n}"][:, 0].to_numpy() for n in (2, 3, 4))
    assert [v2.mean(), v2.std(), v3.mean(), v3.std()] == pytest.approx(
        [0.1, 0.04, 0.06, 0.012], 0.02
    )
    assert np.corrcoef(v2, v3)[0, 1] == pytest.approx(-1)
    assert np.ptp(v4) == 0
    # Each half of the events has the flow that it was given; 4σ is 0.003.
    for half in (v2 > 0.1, v2 < 0.1):
        for n, injected in ((2, v2), (3, v3), (4, v4)):
            angle = n * (tracks.phi - planes.get(n, events.reaction_plane))
            assert np.mean(np.cos(angle)[half]) == pytest.approx(injected[half].mean(), abs=0.003)
    assert np.mean(np.cos(3 * (tracks.phi - events.reaction_plane))) == pytest.approx(0, abs=0.003)


def test_charges_separate_across_the_plane_either_way():
    species = [Species(211, charge=1), Species(-211, charge=-1), Species(111)]
    events = Toy(species, 3000, charge_separation=0.15).generate(400, seed=4)
    tracks = events.Track
    assert ak.all(tracks.charge == np.sign(tracks.pdg) * (tracks.pdg != 111))
    across = np.sin(tracks.phi - events.reaction_plane)
    up, down, neutral = (ak.mean(across[tracks.charge == q], axis=1) for q in (1, -1, 0))
    side = np.sign(up)
    assert np.mean(side) == pytest.approx(0, abs=0.2)
    means = [np.mean(side * x) for x in (up, down, neutral)]
    assert means == pytest.approx([0.15, -0.15, 0], abs=0.005)


def test_forward_detectors(tmp_path):
    rings = [
        ForwardDetector("East", 8, hits=100, v1=-0.2, v2=0.1),
        ForwardDetector("West", 3, hits=30, gains=[2, 0, 1]),
    ]
    toy = Toy(multiplicity=5, forward=rings)
    events = uproot.open(toy.write(tmp_path / "toy.root", 5000, seed=5))["Events"].arrays()
    assert ak.all(ak.num(events.East_phi) == 8)
    assert events.West_phi[0].tolist() == pytest.approx([-2 * np.pi / 3, 0, 2 * np.pi / 3])
    assert ak.mean(events.West_signal, axis=0).tolist() == pytest.approx([20, 0, 10], rel=0.02)
    for n, flow in ((1, -0.2), (2, 0.1)):
        cosine = np.cos(n * (events.East_phi - events.reaction_plane))
        seen = flow * np.sin(n * np.pi / 8) / (n * np.pi / 8)
        assert ak.sum(events.East_signal * cosine) / 5e5 == pytest.approx(seen, abs=0.004)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Toy(fluctuations={5: 0.1}), "keys from 1 to 4"),
        (lambda: Toy(charge_separation=0.1), "no charges"),
        (lambda: Toy(forward=[ForwardDetector("Track", 2, 1)]), "rename a forward detector"),
        (lambda: ForwardDetector("a", 0, 1), "channels=0"),
        (lambda: ForwardDetector("a", 2, -1), "hits=-1"),
        (lambda: ForwardDetector("a", 3, 1, gains=[1, 0]), "does not fit 3 channels"),
        (lambda: Toy(forward=[ForwardDetector("a", 9, 1, v1=0.7)]).generate(5), "of 'a' negative"),
    ],
)
def test_impossible_toys_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_holes_follow_runs_and_the_vertex():
    holes = [
        Hole((0, 1), efficiency=lambda events: events.run != 7),
        Hole(lambda events: (events.run - 9.0, -1)),
        Hole((2, 3), y=lambda events: (events.vz / 30, 1)),
    ]
    events = Toy([Species(211)], 200, holes=holes, runs=[6, 7], vertex=(-30, 30)).generate(2000, 1)
    assert sorted(set(events.run.tolist())) == [6, 7]
    assert np.std(events.vz) == pytest.approx(60 / 12**0.5, rel=0.05)
    phi, y = events.Track.phi, events.Track.y

    def runs_with(low, high):
        return set(events.run[ak.any((low < phi) & (phi < high), axis=1)].tolist())

    assert [runs_with(0, 1), runs_with(-3, -2), runs_with(-2, -1)] == [{6}, {7}, set()]
    beyond_the_edge = (y - events.vz / 30)[(phi > 2) & (phi < 3)]
    assert -0.01 < ak.max(beyond_the_edge) < 0


def test_forward_detector_off_centre_and_with_gains_by_run():
    ring = ForwardDetector(
        "Ring",
        8,
        400,
        v1=0.2,
        offset=(0.3, -0.2),
        gains=lambda e: 1 + np.outer(e.run, np.eye(8)[3]),
    )
    events = Toy(multiplicity=1, forward=[ring], runs=[0, 1]).generate(3000, seed=2)
    # Rays from the beam, each counted in the channel where it meets the ring.
    ray, beam = np.exp(2j * np.pi * np.arange(20_000) / 20_000), 0.3 - 0.2j
    along = (beam * ray.conj()).real
    hit = beam + ray * (np.sqrt(along**2 + 1 - abs(beam) ** 2) - along)
    channel = ((np.angle(hit) + np.pi) // (np.pi / 4)).astype(int)
    share, x, y = (np.bincount(channel, w) / len(ray) for w in (None, ray.real, ray.imag))
    plane = events.reaction_plane.to_numpy()
    expected = 400 * (share + 0.4 * (np.outer(np.cos(plane), x) + np.outer(np.sin(plane), y)))
    gains = 1 + np.outer(events.run.to_numpy(), np.eye(8)[3])
    pulls = (events.Ring.signal.to_numpy() / gains - expected) / np.sqrt(expected)
    assert np.abs(pulls.mean(axis=0)).max() < 0.08
    assert pulls.std() == pytest.approx(1, abs=0.02)
    with pytest.raises(ValueError, match="outside the ring"):
        Toy(forward=[ForwardDetector("Ring", 8, 10, offset=(1, 1))]).generate(1)


def mothers(events, masses):
    """The four-momenta of the pairs of tracks that share a mother, and of their first daughters."""
    first, second = ak.unzip(ak.combinations(events.Track[events.Track.mother >= 0], 2))
    is_pair = first.mother == second.mother

    def four_momentum(tracks):
        pdg, pt, phi, y = (
            ak.flatten(tracks[is_pair][x]).to_numpy() for x in ("pdg", "pt", "phi", "y")
        )
        mt = np.hypot(pt, np.where(pdg > 0, *masses))
        return np.array([mt * np.cosh(y), pt * np.cos(phi), pt * np.sin(phi), mt * np.sinh(y)]), pdg

    (a, pdg), (b, _) = four_momentum(first), four_momentum(second)
    plane = ak.flatten(ak.broadcast_arrays(events.reaction_plane, first.pt[is_pair])[0])
    return a + b, np.where(pdg > 0, a, b), plane.to_numpy()


def test_decays_conserve_four_momentum_and_are_isotropic_at_rest():
    decay = Decay(3122, 1.115683, (2212, -211), per_event=3, v1=0.2, v2=0.1, resolution=0)
    events = Toy([Species(211)], 5, rapidity=(-4, 4), decays=[decay]).generate(10_000, seed=1)
    mother, proton, plane = mothers(events, (0.938272, 0.139570))
    # The daughters of those near the ends of the range may be lost.
    mother, proton, plane = (
        x[..., abs(mother[3] / mother[0]) < 0.96] for x in (mother, proton, plane)
    )
    mass = np.sqrt(mother[0] ** 2 - np.sum(mother[1:] ** 2, axis=0))
    np.testing.assert_allclose(mass, 1.115683, atol=2e-4)
    angle, error = np.arctan2(mother[2], mother[1]) - plane, 4 / np.sqrt(len(plane))
    np.testing.assert_allclose(
        [np.cos(angle).mean(), np.cos(2 * angle).mean()], [0.2, 0.1], atol=0.7 * error
    )

    along = np.sum(proton[1:] * mother[1:], axis=0)
    at_rest = proton[1:] + mother[1:] * (along / (mother[0] + mass) - proton[0]) / mass
    np.testing.assert_allclose(np.linalg.norm(at_rest, axis=0), 0.1006, atol=5e-4)
    cosine = np.sum(at_rest * mother[1:], axis=0) / 0.1006 / np.linalg.norm(mother[1:], axis=0)
    np.testing.assert_allclose([cosine.mean(), np.mean(cosine**2)], [0, 1 / 3], atol=0.6 * error)


def test_decays_have_their_width_rate_and_mothers(tmp_path):
    phi = Decay(333, 1.019461, (321, -321), per_event=2, width=0.00425, resolution=0)
    other = Decay(443, 3.0969, (11, -11), dca=2)
    species = [Species(211, charge=1)]
    toy = Toy(species, (30, 10), (-4, 4), decays=[phi, other])
    events = toy.generate(5000, seed=2)
    tracks = events.Track
    mother, *_ = mothers(
        ak.with_field(events, tracks[tracks.mother_pdg == 333], "Track"), [0.493677] * 2
    )
    mass = np.sqrt(mother[0] ** 2 - np.sum(mother[1:] ** 2, axis=0))
    assert np.mean(abs(mass - 1.019461) < 0.00425 / 2) == pytest.approx(0.5, abs=0.035)
    kaons = ak.sum(tracks.pdg == 321, axis=1)
    assert np.polyfit(events.centrality, kaons, 1) == pytest.approx([-2 / 80, 3], rel=0.1)
    assert ak.all(tracks.charge[tracks.pdg == 11] == -1)
    assert ak.mean(tracks.dca[tracks.mother_pdg == 443]) == pytest.approx(2.24, abs=0.1)
    assert ak.all((tracks.mother >= 0) == (tracks.pdg != 211))
    assert toy.write(tmp_path / "decays.root", 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1.0, (2212, -211)), "cannot decay"), ((2.0, (2212, 12345)), "is no known particle")],
)
def test_impossible_decays_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Decay(3122, *arguments)
