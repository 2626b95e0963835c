"""A spectrum's own w1, which with pT gives ⟨px⟩."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml
from helpers import (
    CENTRALITY,
    PT,
    SPECTATORS,
    Y,
    assert_agrees,
    expecting,
    finish,
    flow,
    measure,
    two_passes,
    with_tracks,
)
from matplotlib.figure import Figure

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, ReactionPlane, ScalarProduct, Spectrum
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

TOY = Toy(
    [Species(2212, v1=lambda y, pt: 0.3 * y * np.tanh(pt), v2=0.12)],
    multiplicity=(160, 120),
    forward=[ForwardDetector("East", 12, 40, -0.3), ForwardDetector("West", 12, 40, 0.3)],
)
METHODS = {"SP": ScalarProduct("east", "west"), "true": ReactionPlane("reaction_plane")}


@pytest.fixture(scope="module")
def events():
    return TOY.generate(10_000, seed=1)


def true_slope(events):
    """d⟨px⟩/dy, from the flow that was injected."""
    return ak.mean(events.Track.pt * events.Track.v1 / events.Track.y)


@pytest.mark.slow
@expecting("needs-calibration")
def test_mean_px_by_every_order_and_method_in_a_detector_that_changes():
    dead = Hole((0, 0.8), efficiency=lambda events: events.run < 2)
    events = replace(TOY, holes=[dead], runs=range(3)).generate(20_000, seed=2)
    spectra = {"px": Spectrum(Y, PT, w1="pt", orders=(4, 5)), "v1": Spectrum(Y, PT)}
    options = {"subevents": SPECTATORS, "methods": METHODS, "spectra": spectra, "strata": "run"}
    result = two_passes(events, centrality=CENTRALITY, **options)[1]["result"]
    inside = events.Track[events.Track.pt < 3]
    truth = ak.mean(inside.pt * inside.v1 / inside.y)
    for order in (2, 3, 4, 5, "SP", "true"):
        assert_agrees(result.slopes["px"][order].slope, truth, 0.03)
    low = inside[inside.pt < 0.4]
    folded = result.flow_along("px", "pt", order="SP")[:, 0]
    assert_agrees(folded, ak.mean(low.pt * abs(low.v1)), 0.05)
    # The second harmonic has no such weight.
    assert_agrees(result.spectra["px"].v2["SP"], 0.12, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"extraction": Extraction(errors="analytic")},
        {"multiplicity": 80, "r0": 0.5},
        {"recoil": "pt", "extraction": Extraction(recoil=100)},
    ],
    ids=["formula errors", "grid", "recoil"],
)
@expecting("no-formula-errors", "skipped-events", "offset-at-midrapidity")
def test_the_unit_of_w1_scales_values_and_errors_alone(events, options):
    spectra = {
        "GeV": Spectrum(Y, w1="pt"),
        "MeV": Spectrum(Y, w1=lambda p: 1000.0 * ak.values_astype(p.pt, float)),
        "plain": Spectrum(Y),
        "constant": Spectrum(Y, w1=-1000),
    }
    result = measure(
        events[:4000], subevents=SPECTATORS, methods=METHODS, spectra=spectra, **options
    )
    for small, large, factor in (("GeV", "MeV", 1000), ("plain", "constant", -1000)):
        for order, fit in result.slopes[small].items():
            scaled = result.slopes[large][order]
            assert scaled.slope.value == pytest.approx(factor * fit.slope.value, rel=1e-5)
            assert scaled.slope.error == pytest.approx(1000 * fit.slope.error, rel=1e-4)
            assert scaled.chi2 == pytest.approx(fit.chi2, rel=1e-4)


def test_formula_errors_follow_the_weight_in_each_bin(events):
    px = measure(events, spectra={"px": Spectrum(PT, sign="y", w1="pt")}).spectra["px"]
    # The paper's formula for the cumulant, against 32 subsamples.
    assert px.d3.analytic_error / px.d3.jackknife_error == pytest.approx(1, abs=0.4)


def test_a_bad_w1_leaves_the_particle_out_of_its_spectrum_alone(events):
    first = ak.local_index(events.Track.pt) == 0
    spoilt = with_tracks(events, w=ak.where(first, np.inf, events.Track.pt))[:3000]
    spectra = {"px": Spectrum(Y, w1="w"), "cut": Spectrum(Y, w1="w", select=lambda p: p.w < 99)}
    with pytest.warns(dirflow.FlowWarning, match="3,000 particles of the spectrum 'px' with a NaN"):
        result = measure(spoilt, spectra=spectra)
    assert result.spectra["px"].v1[3].value == pytest.approx(result.spectra["cut"].v1[3].value)
    assert result.c3.value == pytest.approx(measure(spoilt).c3.value)

    spoilt = with_tracks(events, w=ak.where(first, -999, events.Track.pt))[:3000]
    with pytest.warns(dirflow.FlowWarning, match=r"spectra\['px'\] w1='w' has 3,000 of .* at -999"):
        measure(spoilt, spectra={"px": spectra["px"]})


def test_mean_px_is_no_optimal_weight(events):
    spectra = {"px": Spectrum(Y, w1="pt")}
    with pytest.raises(ValueError, match="'px' has a w1=, so it measures ⟨px⟩"):
        dirflow.optimal_weights(measure(events, spectra=spectra), spectra)


@pytest.mark.slow
def test_everything_is_labelled_as_what_it_is(events, tmp_path):
    spectra = {"px": Spectrum(Y, w1="pt"), "other": Spectrum(Y, w1=2), "plain": Spectrum(Y)}
    study = dirflow.Systematics(flow(centrality=CENTRALITY, spectra=spectra), {"w2": [{"w2": 1}]})
    out = finish(study, events)
    result, px = out["result"], out["result"].spectra["px"]
    assert_agrees(px.fit_slope().slope, true_slope(events), 0.03)
    assert "⟨px⟩{3}" in repr(px)
    assert "v1{" not in repr(px)
    assert "v2{2}" in repr(px)
    assert "px: d⟨px⟩/dy{3}" in repr(result)
    assert "other: d⟨w1 v1⟩/dy{3}" in repr(result)
    assert "d⟨px⟩/dy = " in repr(px.fit_slope())
    assert px.to_hist().label == "⟨px⟩{3}"
    assert "d⟨px⟩/dy{3} of 'px'" in repr(out["systematics"].budgets["px"]["dv1/dy{3}"])

    def ylabel(draw, names):
        return draw(out, names, ax=Figure()).get_ylabel()

    assert ylabel(dirflow.plot.spectra, "px") == r"$\langle p_x\rangle\{3\}$ (GeV/$c$)"
    assert ylabel(dirflow.plot.slopes, "px") == r"$d\langle p_x\rangle/dy$ (GeV/$c$)"
    assert ylabel(dirflow.plot.slopes, ["plain", "px"]) == r"$dv_1/dy$ or $d\langle p_x\rangle/dy$"

    table = dirflow.export.to_dataframe(out).query("spectrum == 'px'")
    assert set(table.query("quantity == 'v1{3}'").label) == {"⟨px⟩{3}"}
    dirflow.export.to_root(out, tmp_path / "out.root")
    with uproot.open(tmp_path / "out.root") as file:
        assert (
            file["events/px/dv1_dy_3"].title
            == "events: px: d<px>/dy{3} at y = 0, fitted in -1 < y < 1"
        )
    dirflow.export.to_hepdata(out, tmp_path)
    columns = yaml.safe_load((tmp_path / "events_px.yaml").read_text())["dependent_variables"]
    assert columns[0]["header"]["name"] == "<px>{3}"
    write_report(out, tmp_path / "report.html")
    assert "Slopes of ⟨px⟩" in (tmp_path / "report.html").read_text()
