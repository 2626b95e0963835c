"""Midrapidity, slopes as results, bad fits, and sums over the two hemispheres."""

import warnings

import hist
import numpy as np
import pytest
import uproot
import yaml
from helpers import CENTRALITY, PT, Y, assert_agrees, expecting, finish, flow, measure

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, export, extract
from coffea_dirflow.cli import main
from coffea_dirflow.toy import Species, Toy

MIDDLE, SLOPE = 0.74, 0.2
LAB = hist.axis.Regular(8, MIDDLE - 1, MIDDLE + 1, name="y")


def sums_of(v1, events=4000, middle=MIDDLE, **spectra):
    species = Species(211, v1=lambda y, pt: v1(y - middle, pt), v2=0.15)
    toy = Toy([species], 200, (middle - 1, middle + 1))
    axis = hist.axis.Regular(8, middle - 1, middle + 1, name="y")
    options = {"w1": lambda p: p.y - middle, "spectra": {"s": Spectrum(axis)} | spectra}
    out = flow(centrality=CENTRALITY, **options).process(toy.generate(events, seed=3))
    return out["events"]["sums"]


@pytest.fixture(scope="module")
def lab():
    return sums_of(
        lambda y, pt: SLOPE * y,
        both=Spectrum(PT, LAB),
        signed=Spectrum(PT, sign=lambda p: p.y - MIDDLE),
        odd=Spectrum(hist.axis.Regular(3, MIDDLE - 1, MIDDLE + 1, name="y"), PT),
        species=Spectrum(hist.axis.IntCategory([211, 2212], name="pdg"), LAB, PT),
    )


@pytest.fixture(scope="module")
def centred(lab):
    return extract(lab, Extraction(midrapidity=MIDDLE))


@expecting("bad-fit")
def test_midrapidity_serves_fits_and_slopes(centred):
    spectrum = centred.spectra["s"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = spectrum.fit_slope()
    assert_agrees(fit.slope, SLOPE, 0.03)
    assert not [x for x in centred.warnings if "fit" in x]
    assert list(centred.slopes) == ["s", "both", "odd", "species"]
    np.testing.assert_array_equal(centred.slopes["s"][3].slope.error, fit.slope.error)
    assert np.all(spectrum.fit_slope(midrapidity=0).slope.value < SLOPE / 2)


def test_slopes_sum_continuous_axes_and_keep_species(centred):
    projected = extract(centred.sums.project("both", "y"), centred.extraction).spectra["both"]
    for order in (2, 3):
        expected = projected.fit_slope(order=order)
        np.testing.assert_allclose(centred.slopes["both"][order].slope.value, expected.slope.value)
        np.testing.assert_allclose(centred.slopes["both"][order].chi2, expected.chi2)
    by_species = centred.slopes["species"][3].slope
    np.testing.assert_allclose(by_species[:, 0].value, expected.slope.value)
    assert by_species[0, 1].reason == "no particles in this bin"


def warning_of(sums, **choices):
    result = extract(sums, Extraction(**choices))
    with pytest.warns(dirflow.FlowWarning, match="is bad") as caught:
        fit = result.spectra["s"].fit_slope()
    assert str(caught[0].message) == fit.warning
    assert fit.warning in result.warnings
    assert "the fit is bad" in repr(result)
    return fit.warning


@pytest.mark.parametrize("errors", ["jackknife", "analytic"])
@expecting("bad-fit")
def test_bad_fit_names_midrapidity(lab, errors):
    warning = warning_of(lab, errors=errors)
    assert "crosses 0 near 0.74" in warning
    assert "cubic" not in warning
    assert "near 0.74" in warning_of(lab, errors=errors, fit_cubic=True)


@expecting("bad-fit")
def test_bad_fit_names_a_cubic_term_or_both_or_neither():
    curved = sums_of(lambda y, pt: 0.3 * y**3)
    warning = warning_of(curved, midrapidity=MIDDLE)
    assert "cubic" in warning
    assert "midrapidity" not in warning
    mended = extract(curved, Extraction(midrapidity=MIDDLE, fit_cubic=True))
    assert mended.warnings == ()
    assert_agrees(mended.slopes["s"][3].cubic, 0.3, 0.1)
    assert all(
        x in warning_of(curved, midrapidity=0.5) for x in ("midrapidity", "Also add a cubic")
    )

    zigzag = sums_of(lambda y, pt: 0.15 * y + 0.1 * np.sin(4 * np.pi * y))
    warning = warning_of(zigzag, midrapidity=MIDDLE)
    assert "midrapidity" not in warning
    assert "cubic" not in warning


def test_an_even_v1_is_marked_but_warns_only_when_a_fit_is_asked_for():
    flat = Toy([Species(211, v1=0.1, v2=0.15)], 200).generate(2000)
    result = measure(flat, w1=1, spectra={"s": Spectrum(Y)})
    assert result.warnings == ()
    assert "the fit is bad, as v1 is not odd" in repr(result)
    with pytest.warns(dirflow.FlowWarning, match="intercept=True"):
        result.spectra["s"].fit_slope()


def test_range_of_the_fits(lab):
    result = extract(lab, Extraction(midrapidity=MIDDLE, fit_within=(0.2, 1.3)))
    for fit in (result.slopes["s"][3], result.spectra["s"].fit_slope()):
        assert fit.within == pytest.approx((0.24, 1.24))
        assert fit.ndof.tolist() == [3, 3]
    outside = extract(lab, Extraction(fit_within=(5, 6)))
    assert "too few valid bins" in outside.slopes["s"][3].slope.reason[0]
    assert "dv1/dy{3}" in repr(outside)


@pytest.mark.parametrize(
    "choice",
    [
        {"midrapidity": np.nan},
        {"midrapidity": "y_cm"},
        {"fit_within": (1, -1)},
        {"fit_within": 0.5},
        {"fit_cubic": "yes"},
        {"average_classes": [40, 10]},
    ],
    ids=str,
)
def test_bad_choices_are_named(choice):
    with pytest.raises(ValueError, match=f"{next(iter(choice))}="):
        Extraction(**choice)


def test_v1_against_pt_turns_the_backward_hemisphere(centred):
    folded, signed = centred.flow_along("both", "pt"), centred.spectra["signed"].v1[3]
    assert_agrees(folded, SLOPE / 2, 0.05)
    assert np.all(np.abs(folded.value - signed.value) < 0.2 * signed.error)
    np.testing.assert_allclose(folded.error, signed.error, rtol=0.05)
    # The middle one of three bins has both hemispheres.
    assert_agrees(centred.flow_along("odd", "pt"), SLOPE * 2 / 3, 0.05)
    np.testing.assert_allclose(centred.flow_along("species", "pt")[:, 0].value, folded.value)
    assert_agrees(centred.flow_along("both", "pt", harmonic=2, order=2), 0.15, 0.05)
    assert_agrees(centred.flow_along("both", "y"), SLOPE * (LAB.centers - MIDDLE), 0.05)
    with pytest.raises(ValueError, match="both hemispheres in one bin"):
        extract(centred.sums.rebin("both", y=8), centred.extraction).flow_along("both", "pt")
    with pytest.raises(ValueError, match="no spectrum 'both' in 'eta'"):
        centred.flow_along("both", "eta")


@expecting("misplaced-sign")
def test_what_may_cancel_says_so(events):
    spectra = {"plain": Spectrum(PT), "signed": Spectrum(PT, sign="y"), "y": Spectrum(Y)}
    result = measure(events[:500], spectra=spectra)
    assert ["cancels" in repr(x) for x in result.spectra.values()] == [True, False, False]
    for middle in (0, 0.5):
        found = extract(result.sums, Extraction(midrapidity=middle)).warnings
        assert any("'signed' has sign='y'" in x for x in found) == bool(middle)


@expecting("few-events", "weak-flow")
def test_integrated_rows_name_their_weights(events):
    def rows(**options):
        return [
            x.split("   ")[0].strip() for x in repr(measure(events[:300], **options)).split("\n")
        ]

    assert {"⟨w1 v1{3}⟩", "⟨w1 v1{2}⟩", "v2{4}"} <= set(rows(w2=1))
    assert {"v1{3}", "⟨w2 v2{4}⟩"} <= set(rows(w1=1))
    table = export.to_dataframe(measure(events[:300], spectra={"s": Spectrum(Y)}))
    labels = table.query("quantity == 'v1{3}'").groupby("spectrum").label.first()
    assert labels.to_dict() == {"": "⟨w1 v1{3}⟩", "s": "v1{3}"}


def test_show_takes_the_choices(lab, centred, tmp_path, capsys):
    dirflow.save({"AuAu": {"sums": lab}}, tmp_path / "out")

    def shown(*options):
        assert main(["show", str(tmp_path / "out"), *options]) == 0
        return " ".join(capsys.readouterr().out.split())

    assert "--midrapidity" in shown()
    fit = centred.slopes["s"][3]
    row = f"s: dv1/dy{{3}} {fit.slope[0]} ({fit.chi2[0]:.1f}/7)"
    assert row in shown("--midrapidity", "0.74")
    assert row in shown("--midrapidity", "0.74", "--spectrum", "s")
    text = shown("--midrapidity", "0.74", "--fit-cubic", "--fit-within", "0", "1.5")
    assert "with a cubic term" in text
    assert "in -0.01 < y < 1.49" in text


@pytest.mark.slow
def test_exports_have_slopes_with_chi2(centred, events, tmp_path):
    fit = centred.slopes["both"][3]
    rows = export.to_dataframe(centred).query("spectrum == 'both' and quantity == 'dv1/dy{3}'")
    assert rows.value.tolist() == fit.slope.value.tolist()
    assert (rows.chi2.tolist(), rows.ndof.tolist()) == (fit.chi2.tolist(), [7, 7])
    assert rows["count"].tolist() == centred.spectra["both"].counts.sum(axis=(1, 2)).tolist()
    first = rows.iloc[0]
    assert (first.y_low, first.pt_high, first.label) == (-0.26, 3, "dv1/dy{3} at y = 0.74")

    unclassed = finish(flow(spectra={"s": Spectrum(Y)}), events[:500])
    out = {"AuAu": {"sums": centred.sums, "result": centred}, "all": unclassed}
    export.to_root(out, tmp_path / "flow.root")
    file = uproot.open(tmp_path / "flow.root")
    np.testing.assert_array_equal(file["AuAu/both/dv1_dy_3"].values(), fit.slope.value)
    np.testing.assert_array_equal(file["AuAu/both/dv1_dy_3_chi2"].values(), fit.chi2)
    export.to_hepdata(out, tmp_path / "hepdata")
    table = yaml.safe_load((tmp_path / "hepdata/auau_both_slopes.yaml").read_text())
    columns = {x["header"]["name"]: x["values"][1]["value"] for x in table["dependent_variables"]}
    assert columns["dv1/dy{3}"] == pytest.approx(fit.slope.value[1], rel=1e-4)
    assert columns["chi2/ndof of dv1/dy{3}"] == f"{fit.chi2[1]:.1f}/7"
