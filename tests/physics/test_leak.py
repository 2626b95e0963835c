"""v4 leaks into v1 through a hole on one side: the warning, and harmonic flattening as its cure."""

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import GAPS, SPECTATORS, Y, assert_agrees, expecting, finish, flow
from quadrature import PHI, PT, SPECTRUM, Seen, coverage, exact_sums, wave
from quadrature import Y as RAPIDITY

import coffea_dirflow as dirflow
from coffea_dirflow import FlowWarning, ScalarProduct, Spectrum, ThreeParticle
from coffea_dirflow.definitions.axes import PHI_AXIS
from coffea_dirflow.extraction.extracted import ExtractedFlow
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

#: Collider flow saturates in pT, and so does not follow w2 = pT.
SATURATING = np.tanh(PT / 0.8) / np.average(np.tanh(PT / 0.8) + 0 * SPECTRUM, weights=SPECTRUM)
#: Those that the sums of quadrature give, as they stand for one particle in each subsample.
BESIDE_THE_POINT = "few-events", "weak-flow", "acceptance-remainder"


def flattened(efficiency, harmonics=4):
    """The efficiency, shaped (y, 1, phi), times the weights from its own acceptance histogram."""
    y, phi = (x.ravel() for x in np.broadcast_arrays(RAPIDITY, PHI))
    acceptance = hist.Hist(Y, PHI_AXIS.to_hist()).fill(y, phi, weight=1e4 * efficiency.ravel())
    weights = dirflow.flattening_weights(acceptance, harmonics=harmonics, max_weight=9)
    omega = weights(ak.zip({"y": [y], "phi": [phi]}))
    return efficiency * ak.to_numpy(omega).reshape(efficiency.shape)


def by_quadrature(efficiency):
    """v1{3} over the truth, integrated and at y > 0.5; and the warnings of a leak."""
    v1, v2, v4 = 0.004 * RAPIDITY, 0.1 * SATURATING, wave(4, 0.015 * SATURATING)
    reference = Seen(efficiency, v1, v2, RAPIDITY, PT, v4)
    own = Seen(efficiency * (RAPIDITY > 0.5), v1, v2, further=v4)
    with expecting("flow-leak", *BESIDE_THE_POINT):
        result = dirflow.extract(exact_sums(reference, own, w1="y", w2="pt"))
    ratios = (
        result.v1[3].value / reference.flows[0],
        result.spectra["own"].v1[3].value / own.flows[0],
    )
    return ratios, [x for x in result.warnings if x.code == "flow-leak"]


@pytest.mark.parametrize(
    ("degrees", "start", "loss", "biased"),
    [
        (10, 0, 1, (1.04, 1.11)),
        (30, 0, 1, (1.30, 1.80)),
        (45, 0.5, 1, (1.30, 2.30)),
        (60, 0, 1, (1.67, 2.88)),
        (60, 0, 0.5, (1.17, 1.45)),
    ],
)
def test_a_hole_on_one_side_is_warned_of_and_cured(degrees, start, loss, biased):
    efficiency = 1 - loss * coverage([(0, degrees)]) * (start < RAPIDITY)
    ratios, (warning,) = by_quadrature(efficiency)
    assert ratios == pytest.approx(biased, abs=0.01)
    assert warning.names == ("v1{3}", "v1{3} of 'own'")
    assert "flattening_weights(out['acceptance'], harmonics=4)" in warning
    # It promises that the share which it names is right, or up to a third too low.
    named = [int(x[:-1]) / 100 for x in warning.split() if x.endswith("%")]
    for share, ratio in zip(named, ratios, strict=True):
        assert share - 0.005 < 1 - 1 / ratio < 1.5 * share + 0.005

    ratios, warnings = by_quadrature(flattened(efficiency))
    assert ratios == pytest.approx((1, 1), abs=0.003)
    assert not warnings


@pytest.mark.parametrize("degrees", [0, 30, 60])
def test_a_hole_over_all_rapidities_is_harmless(degrees):
    ratios, warnings = by_quadrature(1 - coverage([(0, degrees)]) + 0 * RAPIDITY)
    assert ratios == pytest.approx((1, 1), abs=0.003)
    assert not warnings


@pytest.mark.parametrize("degrees", [30, 60])
def test_a_steady_hole_does_not_pass_for_one_that_changes(degrees):
    """However many events there are, so the sizes are judged and not their significance."""
    hole = 1 - coverage([(0, degrees)]) * (RAPIDITY > 0)
    further = wave(3, 0.027 * SATURATING) + wave(4, 0.015 * SATURATING)
    for efficiency in (hole, flattened(hole)):
        seen = Seen(efficiency, 0.004 * RAPIDITY, 0.1 * SATURATING, RAPIDITY, PT, further)
        extracted = ExtractedFlow(exact_sums(seen, seen, w1="y", w2="pt"), dirflow.Extraction())
        assert max(x.size[0] for x in extracted.drift.excesses.values()) < 0.1


def test_two_particles_need_the_fifth_harmonic_too():
    hole, found = 1 - coverage([(0, 50)]) * (RAPIDITY > 0), {}
    for harmonics in (4, 5):
        seen = Seen(flattened(hole, harmonics), 0.004 * RAPIDITY, 0.1, RAPIDITY, 1, wave(4, 0.015))
        result = dirflow.FlowResult(exact_sums(seen, seen, w1="y"), dirflow.Extraction())
        found[harmonics] = result.v1[2].value / seen.flows[0]
    assert found[4] > 1.5
    assert found[5] == pytest.approx(1, abs=0.003)


def test_with_unit_weights_any_hole_leaks():
    """Without v4 this detector is corrected exactly, so all of the bias is the leak."""
    seen = Seen(1 - coverage([(0, 60)]), 0.01, 0.05, further=wave(4, 1.5 * 0.05**2))
    result = dirflow.FlowResult(exact_sums(seen, seen), dirflow.Extraction())
    (warning,) = (x for x in result.warnings if x.code == "flow-leak")
    assert 1 - 0.01 / result.v1[3].value == pytest.approx(0.031, abs=0.001)
    assert "about 5% of v1{3}" in warning


def methods_by_quadrature(holes, method, flatten=False):
    """Each event is one plane, and its particles are points that are weighted with their density.

    Give the method's v1 over the truth, integrated and in a bin at y = 0.45; and what is warned of.
    """
    parts = []
    for y in (-0.75, 0, 0.45, 0.75):
        efficiency = 1 - coverage([(0, 45)]) * holes(y) + np.zeros((8, 1, 1))
        efficiency = (flattened(efficiency) if flatten else efficiency)[0, 0]
        flows = (wave(n, size)[:, 0, 0] for n, size in ((1, 0.004 * y), (2, 0.1), (4, 0.015)))
        density = efficiency * (1 + sum(flows))
        columns = {"phi": PHI, "y": y, "density": density}
        parts.append(ak.zip({k: ak.from_regular(x + 0 * density) for k, x in columns.items()}))
    processor = flow(
        w2=1,
        particle_weight="density",
        reference=lambda p: p.y == 0.45,
        subevents=GAPS,
        methods={"m": method},
        spectra={"own": Spectrum(select=lambda p: p.y == 0.45)},
    )
    sums = processor.process(ak.Array({"Track": ak.concatenate(parts, axis=1)}))["events"]["sums"]
    # The planes are no random sample, so their scatter is no error.
    for array in (x for x in sums.arrays.values() if x.ndim > 2):
        array[:] = array.sum(axis=1, keepdims=True)
    result = dirflow.FlowResult(sums, dirflow.Extraction())
    ratios = result.v1["m"].value / (0.004 * 0.75**2), result.spectra["own"].v1["m"].value / 0.0018
    named = [name for x in result.warnings if x.code == "flow-leak" for name in x.names]
    return ratios, [name for name in named if "{m}" in name]


def test_methods_are_judged_by_their_own_subevents():
    gap = ThreeParticle("back", "front", "mid", symmetric=True, v2=2)
    (integrated, in_bin), named = methods_by_quadrature(lambda y: y > 0, gap)
    assert integrated == pytest.approx(1, abs=0.003)
    assert in_bin > 3
    assert named == ["v1{m} of 'own'"]

    # Each side has one sign of w1, so nothing cancels a hole that both of them have.
    (integrated, _), named = methods_by_quadrature(lambda y: True, gap)
    assert not integrated > 0.5
    assert "v1{m}" in named

    for holes, flatten in (
        (lambda y: y == 0, False),
        (lambda y: y > 0, True),
        (lambda y: True, True),
    ):
        ratios, named = methods_by_quadrature(holes, gap, flatten)
        assert ratios == pytest.approx((1, 1), abs=0.01)
        assert not named


@pytest.mark.slow
def test_the_whole_chain_with_sectors_that_come_and_go():
    """The holes of the runs cancel in their sum, so only the strata can tell of them."""
    species = [Species(211, v1=lambda y, pt: 0.03 * y, v2=0.25, v4=0.14)]
    hole = Hole(lambda events: (events.run * np.pi, events.run * np.pi + 0.8), y=(0, 1))
    rings = [ForwardDetector("East", 8, 60, -0.3), ForwardDetector("West", 8, 60, 0.3)]
    events = Toy(species, 500, holes=[hole], runs=[0, 1], forward=rings).generate(12_000, seed=1)
    options = {
        "w2": 1,
        "strata": ["run"],
        "spectra": {"all": Spectrum(Y)},
        "subevents": SPECTATORS,
        "methods": {"SP": ScalarProduct("east", "west")},
    }
    first = flow(**options).process(events)["events"]
    with pytest.warns(FlowWarning) as caught:
        biased = finish(flow(**options).calibrated(first), events)["result"]
    assert "harmonics=4, strata=out['calibration'])" in str(caught[0].message)
    assert caught[0].message.names == ("v1{3}", "v1{3} of 'all'")
    forward = biased.spectra["all"].v1[3][3]
    assert forward.value - 0.0225 > 8 * forward.error

    weights = dirflow.flattening_weights(
        first["acceptance"], strata=first["calibration"], harmonics=4
    )
    flat = flow(particle_weight=weights, **options)
    cured = finish(flat.calibrated(flat.process(events)), events)["result"]
    assert_agrees(cured.spectra["all"].v1[3], 0.03 * Y.centers, 0.2)
    assert cured.multiplicity > 1.1 * cured.effective_multiplicity
    assert f"(Σω)²/Σω² {cured.effective_multiplicity:.1f}" in " ".join(repr(cured).split())
