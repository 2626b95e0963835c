"""v3 and v4 about the first plane: against nested loops, quadrature and the flow injected."""

from dataclasses import replace
from functools import cache
from itertools import product

import awkward as ak
import first_plane
import hist
import numpy as np
import pytest
from first_plane import EVEN, TRACKS, events_with, hole, measured, over_the_truth
from helpers import (
    CENTRALITY,
    GAPS,
    PT,
    SPECTATORS,
    Y,
    assert_agrees,
    estimates,
    expecting,
    finish,
    flow,
    measure,
    two_passes,
    with_tracks,
)
from oracles import complex_cumulant, partitions

import coffea_dirflow as dirflow
from coffea_dirflow import (
    Extraction,
    FlowResult,
    Plane,
    QVector,
    ReactionPlane,
    ScalarProduct,
    Spectrum,
    Subevent,
)
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

SLOPE, V4 = -0.06, 0.04
SPECIES = [Species(2212, v1=lambda y, pt: 0.3 * y, v2=0.1, v3=lambda y, pt: SLOPE * y, v4=V4)]
RINGS = [ForwardDetector("East", 12, 50, -0.35, 0.05), ForwardDetector("West", 4, 30, 0.3)]
TOY = Toy(SPECIES, (120, 80), forward=RINGS, aligned_v3=True)
SP = {"SP": ScalarProduct("east", "west", "reference", up_to=4)}


def codes(result):
    return {x.code for x in result.warnings}


class Loops:
    """Averages over tuples, with "a" and "c" of tracks, and "b" of channels that may repeat."""

    def __init__(self, events):
        def entries(particles, chosen, weight, w1, first):
            listed = enumerate(zip(chosen, weight, w1, particles["phi"], strict=True), first)
            return [(j, x, w * np.exp(1j * phi)) for j, (is_in, x, w, phi) in listed if is_in]

        self.moment, self.recentred = cache(self._moment), cache(self._recentred)
        self.events = []
        for event in events:
            tracks, ring = (
                {k: np.array(event[x][k], float) for k in event[x].fields}
                for x in ("Track", "West")
            )
            y, pt, signal = tracks["y"], tracks["pt"], ring["signal"]
            slots = {
                "a": entries(tracks, y > 0, pt, y, 0),
                "c": entries(tracks, y < 0, pt, y, 0),
                "b": entries(ring, signal > 0, signal, np.ones(len(signal)), 100),
            }
            if len(slots["a"]) > 1 and slots["c"] and slots["b"]:
                self.events.append((slots, tracks, ring))

    @staticmethod
    def sums(event, slots, without=()):
        total = norm = 0
        for chosen in product(*(event[name] for name, _ in slots)):
            tracks = [j for j, _, _ in chosen if j < 100]
            if len(set(tracks)) == len(tracks) and not {j for j, _, _ in chosen} & set(without):
                weight = np.prod([x for _, x, _ in chosen])
                factors = (
                    u if n > 0 else np.conj(u)
                    for (_, _, u), (_, n) in zip(chosen, slots, strict=True)
                )
                total, norm = total + weight * np.prod(list(factors)), norm + weight
        return total, norm

    def _moment(self, slots):
        averages = [np.divide(*self.sums(x, slots)) for x, *_ in self.events]
        weights = [self.sums(x, [("a", 1), ("b", 1)])[1] for x, *_ in self.events]
        return np.average(averages, weights=weights)

    def isotropic(self, slots):
        def cumulant(part):
            return 0 if sum(n for _, n in part) else complex_cumulant(self.moment, part)

        return sum(np.prod(list(map(cumulant, parts))) for parts in partitions(slots)).real

    def _recentred(self, interest, n, slots):
        """⟨e^{inψ} X⟩. The partners are the sum, over their parts, of X × the rest's mean."""
        values, weights = [], []
        for event, *collections in self.events:
            for own, omega, left_out in interest(*collections, n):
                if self.sums(event, [("a", 1), ("a", 1), ("b", 1)], left_out)[1]:
                    values.append(own * np.divide(*self.sums(event, slots, left_out)))
                    weights.append(omega * self.sums(event, [("a", 1), ("b", 1)], left_out)[1])
        total = np.average(values, weights=weights)
        for is_kept in product((False, True), repeat=len(slots)):
            if not all(is_kept):
                kept, rest = (
                    [x for x, k in zip(slots, is_kept, strict=True) if k == f] for f in (1, 0)
                )
                total -= self.recentred(interest, n, tuple(kept)) * self.moment(tuple(rest))
        return total


@pytest.mark.slow
def test_equals_nested_loops():
    ring = ForwardDetector("West", 3, 6, 0.45, gains=[1, 0.6, 1.3])
    species = [Species(211, v1=lambda y, pt: 0.45 * np.sign(y))]
    events = Toy(species, (8, 6), forward=[ring]).generate(14, seed=2)
    # More flow than any distribution has, so that every root is real in so few events.
    angle = events.Track.phi - events.reaction_plane + np.pi * (events.Track.y < 0)
    events = with_tracks(events, phi=events.Track.phi - 0.8 * np.sin(angle), first=0)
    events["V0"] = with_tracks(events, second=ak.local_index(events.Track)).Track[:, 1:3]
    processor = flow(
        particle_weight="pt",
        subevents={
            "a": Subevent(lambda p: p.y > 0),
            "b": Subevent(particles="West", particle_weight="signal"),
            "c": Subevent(lambda p: p.y < 0),
        },
        methods={"m": ScalarProduct("a", "b", "c", up_to=4)},
        spectra={
            "tracks": Spectrum(sign="y", w1="pt"),
            "channels": Spectrum(particles="West", particle_weight="signal"),
            "pairs": Spectrum(particles="V0", daughters=("first", "second")),
        },
    )
    sums = processor.process(events)["events"]["sums"]
    result, loops = FlowResult(sums, Extraction(correct_acceptance=False)), Loops(events)

    def of_tracks(tracks, ring, n, signed=True):
        signs = np.sign(tracks["y"]) ** (n * signed)
        own = signs * np.exp(1j * n * tracks["phi"])
        return [(own[j], tracks["pt"][j], [j]) for j in range(len(own))]

    def of_channels(tracks, ring, n):
        own = np.exp(1j * n * ring["phi"])
        return [(own[j], ring["signal"][j], [100 + j]) for j in np.flatnonzero(ring["signal"])]

    def of_pairs(tracks, ring, n):
        return [(np.exp(1j * n * tracks["phi"][j]), 1, [0, j]) for j in (1, 2)]

    a, b = (("a", 1),), (("b", 1),)
    a_, b_, c_ = (("a", -1),), (("b", -1),), (("c", -1),)
    pairs, squares = loops.isotropic(list(a + b_)), loops.isotropic(list(2 * a + 2 * b_))
    ratio = loops.isotropic(list(2 * a + b_ + c_)) / loops.isotropic(list(2 * b + a_ + c_))
    owners = [*result.spectra.values(), result]
    for owner, interest in zip(
        owners, (of_tracks, of_channels, of_pairs, lambda *x: of_tracks(*x, False)), strict=True
    ):
        twice_a = loops.recentred(interest, 3, 2 * a_ + b_).real / np.sqrt(pairs * squares * ratio)
        twice_b = loops.recentred(interest, 3, a_ + 2 * b_).real / np.sqrt(pairs * squares / ratio)
        v4 = loops.recentred(interest, 4, 2 * a_ + 2 * b_).real / squares
        assert owner.v3["m"].value == pytest.approx((twice_a + twice_b) / 2, rel=1e-9)
        assert owner.v4["m"].value == pytest.approx(v4, rel=1e-9)


WITH_V2 = {name: flows[:2] for name, flows in TRACKS.items()}
ARMS = [(0, 120), (180, 300)]


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@pytest.mark.parametrize(
    ("own", "sides"),
    [
        (hole(120), EVEN),
        (EVEN, hole(60)),
        (hole(60), hole(60)),
        (hole(60), hole(60, 70)),
        (ARMS, ARMS),
    ],
)
def test_uneven_detectors_are_corrected_exactly(own, sides, weighting):
    events = events_with(own, sides, WITH_V2)
    assert over_the_truth(measured(events, weighting=weighting)) == pytest.approx(1, abs=2e-4)
    uncorrected = measured(events, extraction=Extraction(correct_acceptance=False))
    assert (np.abs(over_the_truth(uncorrected) - 1).max() > 0.02) == (sides != EVEN)


def test_the_true_plane_through_a_hole():
    result = measured(events_with(hole(120)), ReactionPlane("plane", up_to=4))
    assert over_the_truth(result) == pytest.approx(1, abs=1e-9)
    assert "uneven-sides" not in codes(result)


def test_a_negative_v1_of_the_sides_turns_over_v3_alone():
    result = measured(events_with(), extraction=Extraction(v1_sign=-1))
    assert over_the_truth(result) == pytest.approx(np.tile([-1, 1], (3, 1)))


def test_unequal_sides_need_the_third_subevent():
    # V_a / V_b is 1.5, and the two cumulants of v3 are off by its root, in opposite directions.
    result = measured(events_with(), ScalarProduct("a", "b", up_to=4))
    assert over_the_truth(result)[0] == pytest.approx([(1.5**0.5 + 1.5**-0.5) / 2, 1])
    assert "asymmetric-sides" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(("sides", "left"), [(0, 0.005), (30, 0.01)])
def test_holes_that_move(sides, left):
    runs = [events_with(hole(60, 100 * k), hole(sides, 100 * k), run=k) for k in range(3)]
    assert over_the_truth(measured(ak.concatenate(runs), strata="run")) == pytest.approx(
        1, abs=left
    )


@pytest.mark.parametrize(("width", "left"), [(10, 0.003), (30, 0.02), (60, 0.05)])
def test_the_sides_own_v3_and_v4_are_left_and_warned_of(width, left):
    result = measured(events_with(hole(width), hole(width), TRACKS))
    assert over_the_truth(result)[0, 1] == pytest.approx(1 + left, abs=0.001)
    texts = [x for x in result.warnings if x.code == "uneven-sides"]
    assert ["harmonic flattening" in x for x in texts] == [True] * (left > 0.01)


GIVEN = {
    "vectors": {"A": QVector("Ax", "Ay"), "B": QVector("Bx", "By")},
    "planes": {"A": Plane("Apsi"), "B": Plane("Bpsi")},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "gain", "offset", "is_exact"),
    [
        ("vectors", 1, 0.3, True),
        ("planes", 1, 0, True),
        ("vectors", 1.08, 0, False),
        ("planes", 1.08, 0, False),
        ("planes", 1, 0.3, False),
    ],
)
def test_vectors_and_planes_are_exact_or_warned_of(kind, gain, offset, is_exact):
    events = first_plane.with_given_vectors(events_with(hole(30)), gain, offset)
    options = {"subevents": GIVEN[kind], "event_weight": "weight"}
    result = measured(events, ScalarProduct("A", "B", up_to=4), **options)
    miss = np.abs(over_the_truth(result) - 1).max()
    assert miss < 1e-6 if is_exact else miss > 0.02
    texts = [x for x in result.warnings if x.code == "uneven-sides"]
    assert ["only recentred" in x for x in texts] == [True] * (not is_exact)


@pytest.fixture(scope="module")
def events():
    events = TOY.generate(60_000, seed=1)
    for name in ("East", "West"):
        q = ak.sum(events[name].signal * np.exp(1j * events[name].phi), axis=1).to_numpy()
        events[f"{name}_x"], events[f"{name}_y"] = q.real + 4, q.imag
        events[f"{name}_psi"] = np.angle(q)
    return events


@pytest.mark.slow
def test_every_kind_of_side_in_a_realistic_analysis(events):
    subevents = SPECTATORS | GAPS
    subevents |= {"Q": QVector("East_x", "East_y", sign=-1), "Ψ": Plane("East_psi", sign=-1)}
    methods = {
        "four channels": ScalarProduct("east", "west", "reference", up_to=4),
        "tracks": ScalarProduct("back", "front", up_to=4),
        "vector": ScalarProduct("Q", "west", "reference", up_to=4),
        "plane": ScalarProduct("Ψ", "front", "west", up_to=4),
        "true": ReactionPlane("reaction_plane", up_to=4),
    }
    spectra = {"all": Spectrum(Y, PT), "folded": Spectrum(sign="y")}
    options = {"subevents": subevents, "methods": methods, "spectra": spectra}
    result = measure(events, centrality=CENTRALITY, **options)
    wide = result.average_classes()
    for name in methods:
        assert_agrees(result.v3_slopes["all"][name].slope, SLOPE, 0.06)
        assert_agrees(result.v4[name], V4, 0.08)
        assert_agrees(result.v3[name] + 1, 1, 0.002)
        assert_agrees(result.spectra["folded"].v3[name], SLOPE / 2, 0.06)
        assert_agrees(wide.flow_along("all", "pt", 3, name), SLOPE / 2, 0.12)
        assert_agrees(wide.flow_along("all", "pt", 4, name), V4, 0.12)


@pytest.mark.slow
def test_up_to_changes_nothing_else(events):
    def with_highest(n):
        methods = {
            "SP": replace(SP["SP"], up_to=n),
            "tracks": ScalarProduct("back", "front", up_to=n),
        }
        options = {"subevents": SPECTATORS | GAPS, "spectra": {"all": Spectrum(Y)}}
        return measure(events[:6000], methods=methods, **options)

    plain, third, fourth = map(with_highest, (2, 3, 4))
    for first, second in zip(estimates(plain)[:8], estimates(fourth), strict=False):
        assert first.value == pytest.approx(second.value, rel=1e-12)
    for name, array in plain.sums.arrays.items():
        np.testing.assert_allclose(fourth.sums.arrays[name], array, rtol=1e-9, atol=1e-6)
    assert (list(plain.v3), list(third.v3), list(third.v4)) == ([], ["SP", "tracks"], [])
    assert third.v3["SP"].value == pytest.approx(fourth.v3["SP"].value, abs=1e-6)
    with pytest.raises(
        KeyError, match="v3 and v4 need a ScalarProduct or ReactionPlane with up_to"
    ):
        plain.spectra["all"].v3["SP"]


@pytest.mark.slow
@expecting("needs-calibration")
def test_a_beam_that_moves_and_a_sector_that_dies():
    def beam(events):
        return 0.04 * (events.run % 5), -0.03 * (events.run % 3)

    rings = [replace(x, channels=12, offset=beam) for x in RINGS]
    dead = Hole((0, 0.5), efficiency=lambda events: events.run < 50)
    events = replace(TOY, forward=rings, holes=[dead], runs=range(150)).generate(30_000, seed=2)
    options = {"subevents": SPECTATORS, "methods": SP, "spectra": {"all": Spectrum(Y)}}
    result = two_passes(events, strata="run", **options)[1]["result"]
    assert_agrees(result.v3_slopes["all"]["SP"].slope, SLOPE, 0.03)
    assert_agrees(result.v4["SP"], V4, 0.03)
    assert not result.warnings


@pytest.mark.slow
def test_harmonic_flattening_cures_sides_with_a_hole():
    events = replace(TOY, holes=[Hole((0, 0.8))], multiplicity=200).generate(30_000, seed=3)
    methods = {"SP": ScalarProduct("back", "front", up_to=4)}
    options = {"subevents": GAPS, "methods": methods, "spectra": {"all": Spectrum(Y)}}
    with expecting("uneven-sides", "flow-leak", "changing-detector", "bad-fit"):
        first = finish(flow(**options), events)
    assert "uneven-sides" in codes(first["result"])
    weights = dirflow.flattening_weights(first["acceptance"], harmonics=4)
    result = measure(events, particle_weight=weights, **options)
    assert_agrees(result.v3_slopes["all"]["SP"].slope, SLOPE, 0.04)
    assert_agrees(result.v4["SP"], V4, 0.06)


@pytest.mark.slow
def test_candidates_under_a_peak(events):
    rng, tracks = np.random.default_rng(4), events.Track[:, :60]
    size = ak.count(tracks.phi)
    is_signal = rng.random(size) < 0.5
    columns = {
        "mass": np.where(is_signal, rng.normal(0.5, 0.04, size), rng.random(size)),
        # The background has the opposite v3, and no v4.
        "phi": ak.flatten(tracks.phi) + ~is_signal * rng.choice([np.pi, np.pi / 4], size),
        "y": ak.flatten(tracks.y),
    }
    events = ak.with_field(events, ak.unflatten(ak.zip(columns), ak.num(tracks)), "V0")
    mass = hist.axis.Regular(30, 0, 1, name="mass")
    events["V0", "own"] = ak.local_index(events.V0)
    result = measure(
        events,
        subevents=SPECTATORS,
        methods=SP,
        spectra={"V0": Spectrum(Y, mass, particles="V0", daughters="own")},
        extraction=Extraction(peaks={"V0": dirflow.Peak("mass", degree=1)}),
    )
    assert_agrees(result.v3_slopes["V0"]["SP"].slope, SLOPE, 0.06)
    assert_agrees(result.spectra["V0"].v4["SP"], V4, 0.1)
    assert dirflow.plot.peak(result, harmonic=3).figure.axes[1].get_ylabel() == "$v_3${SP}"


@expecting("low-resolution", "few-events", "no-v2", "imprecise-v2", "weak-flow", "no-real-root")
def test_sides_with_too_few_tracks(events):
    subevents = {
        "one": Subevent(lambda p: ak.local_index(p.y) == ak.argmax(p.y, axis=1)),
        "few": Subevent(lambda p: p.y < -0.96),
    }
    methods = {"m": ScalarProduct("one", "few", "east", up_to=3)}
    options = {"subevents": subevents | SPECTATORS, "methods": methods}
    with (
        expecting("skipped-events"),
        pytest.warns(dirflow.FlowWarning, match="v3 needs two particles"),
    ):
        result = measure(events[:3000], **options)
    assert result.v1["m"].valid
    assert "no event has particles for all of the slots" in result.v3["m"].reason
    assert (
        result.sums.cutflow["methods['m'] up_to events_without_tuple"] == result.method_events["m"]
    )


@expecting("no-v2", "imprecise-v2", "no-real-root")
def test_sides_too_weak_for_their_squares():
    rings = [ForwardDetector(x, 12, 20, v1) for x, v1 in (("East", -0.06), ("West", 0.06))]
    events = replace(TOY, forward=rings, multiplicity=60).generate(20_000, seed=5)
    methods = {"SP": ScalarProduct("east", "west", up_to=3)}
    with pytest.warns(dirflow.FlowWarning, match="resolution of the sides' squares is compatible"):
        result = measure(events, subevents=SPECTATORS, methods=methods)
    assert_agrees(result.v1["SP", "reference"], 0.1, 0.06)


@pytest.mark.slow
@expecting("offset-at-midrapidity")
def test_the_recoil_of_sides_is_said_to_be_left(events):
    methods = SP | {"tracks": ScalarProduct("back", "front", up_to=3)}
    options = {"subevents": SPECTATORS | GAPS, "methods": methods, "spectra": {"all": Spectrum(Y)}}
    with pytest.warns(
        dirflow.FlowWarning, match="'tracks', the harmonics above the second are not"
    ):
        result = measure(events[:5000], recoil="pt", extraction=Extraction(recoil=1e4), **options)
    labels = dirflow.export.to_dataframe(result).groupby("quantity").label.first()
    flagged = {name for name, label in labels.items() if "recoil" in label and "v3" in name}
    assert flagged == {"v3{tracks}", "dv3/dy{tracks}"}


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: ScalarProduct("a", "b", up_to=5), "up_to=5 is not a choice for ScalarProduct"),
        (lambda: ReactionPlane("psi", up_to=1), "up_to=1 is not a choice for ReactionPlane"),
        (lambda: ScalarProduct("a", "b", "a", up_to=3), "names one twice"),
        (lambda: ScalarProduct("a", "b", harmonic=2, up_to=4), "cannot go with harmonic=2"),
        (lambda: ScalarProduct("a", "b", component="x", up_to=3), "cannot go with component='x'"),
    ],
)
def test_impossible_choices_are_refused(make, text):
    with pytest.raises(ValueError, match=text):
        make()
