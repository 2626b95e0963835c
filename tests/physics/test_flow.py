"""Injected flow comes back, with the right signs, and what cannot be measured says why."""

import warnings

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import PT, Y, assert_agrees, expecting, finish, flow, measure, protons, with_tracks

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, extract
from coffea_dirflow.toy import Species, Toy

V1, V2 = 0.15, 0.12
ODD = Species(211, v1=lambda y, pt: V1 * y, v2=V2)


def test_every_order_recovers_the_flow():
    events = Toy([Species(211, v1=0.1, v2=V2)], (300, 200)).generate(20_000, seed=1)
    cumulants = [(n, -n) * k for n in (1, 2) for k in (3, 4)]
    result = measure(events, w1=1, w2=1, cumulants=cumulants)
    assert list(result.v1) == [2, 3, 4, 5, 6, 8]
    assert list(result.v2) == [2, 4, 6, 8]
    for estimate in result.v1.values():
        assert_agrees(estimate, 0.1, 0.015)
    for estimate in result.v2.values():
        assert_agrees(estimate, V2, 0.015)
    assert_agrees(result.c5, -(0.1**2) * V2**3, 0.03)
    assert result.warnings == ()


def test_orders_that_were_not_asked_for_are_named(events):
    result = measure(events, cumulants=[(2, 2, 2, -2, -2, -2)])
    assert 6 in result.v2
    with pytest.raises(KeyError, match="cumulants="):
        result.v1[6]
    with pytest.raises(ValueError, match=r"cumulants=\[\(1, 1, 1, -1, -2\)\]"):
        result.cumulant(1, 1, 1, -1, -2)


def test_spectra_by_species_in_y_and_pt():
    toy = Toy([ODD, Species(2212, 0.5, v1=lambda y, pt: -0.1 * y, v2=0.05)], (300, 200))
    spectra = {
        "y": Spectrum(hist.axis.IntCategory([211, 2212], name="pdg"), Y),
        "pt": Spectrum(PT, select=protons, sign="y"),
    }
    result = measure(
        toy.generate(20_000, seed=2), reference=lambda p: p.pdg == 211, spectra=spectra
    )
    for order in (2, 3):
        assert_agrees(result.spectra["y"].v1[order], np.outer([V1, -0.1], Y.centers), 0.03)
        assert_agrees(result.spectra["pt"].v1[order], -0.05, 0.05)
    assert_agrees(result.spectra["y"].v2[2], np.array([[V2], [0.05]]), 0.03)
    assert result.spectra["y"].axes["y"] == Y


def sorted_by_phi(events):
    return ak.with_field(events, events.Track[ak.argsort(events.Track.phi)], "Track")


def hodoscope(events):
    step = 2 * np.pi / 16
    return sorted_by_phi(with_tracks(events, phi=np.rint(events.Track.phi / step) * step))


@pytest.mark.parametrize("detector", [lambda events: events, sorted_by_phi, hodoscope])
@pytest.mark.parametrize(("m", "count"), [(30, 100_000), (300, 8000)])
def test_grid_recovers_the_flow(m, count, detector):
    # The factor (M-1)(M-2)/M² is 10% at M = 30, and a biased draw is far more.
    toy = Toy([Species(211, v1=0.15, v2=0.2)], (1.5 * m, 1.5 * m))
    events = detector(toy.generate(count, seed=m))
    v1, v2 = np.array([0.15, 0.2]) * (np.sinc([1 / 16, 2 / 16]) if detector is hodoscope else 1)
    result = measure(events, w1=1, w2=1, multiplicity=m, r0=0.3, spectra={"all": Spectrum()})
    assert_agrees(result.c3, v1**2 * v2, 0.015)
    assert_agrees(result.spectra["all"].d3, v1**2 * v2, 0.015)
    assert_agrees(result.v1[3], v1, 0.01)
    assert_agrees(result.spectra["all"].v1[3], v1, 0.01)


@expecting("fixed-plane", "repeated-particles")
def test_draw_takes_every_position_equally_often():
    count, size = 20_000, 12
    phi = np.random.default_rng(3).uniform(-3, 3, (count, size))
    position = np.broadcast_to(np.arange(size), phi.shape)
    events = ak.Array({"Track": ak.zip({"phi": phi, "position": position})})
    for chosen in (0, 5, size - 1):
        marked = with_tracks(events, phi=np.where(position == chosen, 0, phi))
        result = measure(marked, w1=lambda p, k=chosen: p.position == k, w2=1, multiplicity=5)
        assert_agrees(result.correlator(1), 1 / size, 0.01)


@expecting("unstable-grid", "wrong-v2-sign")
def test_unstable_radius_is_warned_of():
    events = Toy([Species(211, v1=0.05, v2=0.08)], 300).generate(10_000, seed=4)
    options = {"w1": 1, "w2": 1, "multiplicity": 300, "spectra": {"all": Spectrum(Y)}}
    assert measure(events, r0=[0.1, 0.5], **options).warnings == ()
    with pytest.warns(dirflow.FlowWarning, match="not stable in r0: at r0 = 4"):
        result = measure(events, r0=[0.5, 4], **options)
    assert list(result.c3_by_radius) == list(result.spectra["all"].d3_by_radius) == [0, 0.5, 4]
    assert "limit of c{3}, d{3} of 'all'" in result.warnings[0]
    assert "not stable" in measure(events, r0=1e-6, **options).warnings[0]


@pytest.fixture(scope="module")
@expecting("wrong-v2-sign")
def squeeze_out():
    toy = Toy([Species(211, v1=lambda y, pt: -V1 * y, v2=-V2)], 200)
    return measure(toy.generate(8000, seed=5), w2=1, spectra={"all": Spectrum(Y)})


def test_wrong_sign_of_v2_is_named_and_never_hidden(squeeze_out):
    assert "v2_sign=-1" in squeeze_out.warnings[0]
    assert np.isnan(squeeze_out.v1[3].value)
    assert "no real root" in squeeze_out.v1[3].reason
    assert not squeeze_out.spectra["all"].v1[3].valid.any()


@pytest.mark.parametrize(
    "choice", [{"v2_sign": -1}, {"v2": (-V2, 0)}, {"v2": (V2, 0), "v2_sign": -1}]
)
def test_negative_v2_and_negative_forward_v1(squeeze_out, choice):
    result = extract(squeeze_out.sums, Extraction(v1_sign=-1, **choice))
    assert result.warnings == ()
    assert_agrees(result.v2[4], -V2, 0.02)
    assert_agrees(result.v1[3], -V1 / 3, 0.02)
    assert_agrees(result.v1[5], -V1 / 3, 0.03)
    assert_agrees(result.spectra["all"].v1[3], -V1 * Y.centers, 0.03)
    assert_agrees(result.spectra["all"].v2[2], -V2, 0.03)
    assert result.v1[3].low < result.v1[3].value < result.v1[3].high < 0


def test_uncorrected_flow_follows_the_plain_formulas(output):
    given = np.array([0.06, 0.07])
    for v2 in (2, 4, (given, 0.001)):
        result = extract(output["sums"], Extraction(v2=v2, correct_acceptance=False))
        reference = result.v2[v2].value if v2 in (2, 4) else given
        np.testing.assert_allclose(result.reference_v2.value, reference)
        np.testing.assert_allclose(result.v1[3].value ** 2 * reference, result.c3.value)
        np.testing.assert_allclose(-(result.v1[5].value ** 2) * reference**3, result.c5.value)
        spectrum, product = result.spectra["protons"], result.v1[3].value * reference
        np.testing.assert_allclose(spectrum.v1[3].value * product[:, None], spectrum.d3.value)
    np.testing.assert_allclose(-(result.v2[4].value ** 4), result.cumulant(2, 2, -2, -2).value)


@pytest.mark.slow
@expecting("imprecise-v2", "no-real-root", "no-v2", "weak-flow")
def test_missing_root_gives_a_limit_and_no_fallback():
    toy, extraction = (
        Toy([Species(211, v1=0, v2=0)], 50),
        Extraction(v2=(0.1, 0), correct_acceptance=False),
    )
    sums = [measure(toy.generate(1000, seed), w1=1, w2=1).sums for seed in range(12)]
    negative = [r for r in (extract(x, extraction) for x in sums) if r.c3.value < 0]
    assert len(negative) >= 3
    for result in negative:
        v1, c3 = result.v1[3], result.c3
        assert np.isnan(v1.value)
        assert not v1.valid
        assert "no real root" in v1.reason
        assert v1.low == 0
        assert v1.high**2 * 0.1 == pytest.approx(c3.high if c3.high > 0 else c3.error)
    without_v2 = [r for r in map(extract, sums) if not r.v2[4].valid]
    assert without_v2
    assert all("V2 has no value" in result.v1[3].reason for result in without_v2)


@expecting("empty-spectrum", "no-events")
def test_empty_classes_and_bins_say_why(events):
    axis = hist.axis.Variable([0, 80, 100], name="centrality")
    spectra = {
        "wide": Spectrum(hist.axis.Regular(2, 0, 4, name="y")),
        "none": Spectrum(Y, select=False),
    }
    result = measure(events, centrality=axis, spectra=spectra)
    assert result.v1[3].valid.tolist() == [True, False]
    assert result.v1[3].reason[1] == "no events in this class"
    wide = result.spectra["wide"].v1[3]
    assert wide.valid.tolist() == [[True, False], [False, False]]
    assert wide.reason[0, 1] == "no particles in this bin"
    assert np.isnan(wide.value[~wide.valid]).all()
    assert any("'none' is empty" in text for text in result.warnings)


@expecting("no-value")
def test_a_weight_of_zero_spoils_only_its_own_harmonic(events):
    result = measure(events, w1=0, spectra={"all": Spectrum(Y)})
    assert "w1 is 0" in result.v1[3].reason
    assert result.v2[4].value == pytest.approx(measure(events).v2[4].value, rel=1e-3)
    assert result.spectra["all"].v2[2].valid.all()


def test_separate_detectors_for_the_two_harmonics():
    events = Toy([ODD], 300).generate(10_000, seed=6)
    result = measure(
        events, w1=lambda p: np.sign(p.y) * (abs(p.y) > 0.5), w2=lambda p: abs(p.y) < 0.5
    )
    assert_agrees(result.v1[3], 0.5 * 0.75 * V1, 0.02)
    assert_agrees(result.v2[4], 0.5 * V2, 0.02)


def test_postprocess_survives_warnings_as_errors(events, logged_warnings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert finish(flow(), events[:1])["result"].events == 1
    assert "few-events" in [warning.code for warning in logged_warnings]
