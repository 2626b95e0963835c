"""v3 and v4 in slopes, budgets, tables, plots and exports."""

import hist
import numpy as np
import pytest
import uproot
import yaml
from helpers import CENTRALITY, PT, SPECTATORS, assert_agrees, finish, flow
from matplotlib.figure import Figure

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, FlowWarning, ReactionPlane, ScalarProduct, Spectrum, plot
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.toy import ForwardDetector, Species, Toy

pytestmark = pytest.mark.slow

RAPIDITY = hist.axis.Regular(8, -1, 1, name="y")
SPECIES = [
    Species(211, v1=lambda y, pt: 0.2 * y, v2=0.12, v3=lambda y, pt: -0.05 * y, v4=0.03),
    Species(2212, v1=lambda y, pt: 0.2 * y, v2=0.12, v3=lambda y, pt: -0.1 * y**3, v4=0.03),
]


@pytest.fixture(scope="module")
def out():
    rings = [ForwardDetector("East", 12, 50, -0.35), ForwardDetector("West", 12, 50, 0.35)]
    events = Toy(SPECIES, (140, 100), forward=rings, aligned_v3=True).generate(12_000, seed=1)
    nominal = flow(
        centrality=CENTRALITY,
        subevents=SPECTATORS,
        methods={
            "SP": ScalarProduct("east", "west", up_to=4),
            "true": ReactionPlane("reaction_plane", up_to=3),
        },
        spectra={
            "pions": Spectrum(RAPIDITY, PT, select=lambda p: p.pdg == 211),
            "protons": Spectrum(RAPIDITY, select=lambda p: p.pdg == 2212),
        },
        extraction=Extraction(fit_cubic=True),
    )
    varied = {"weights": [{"particle_weight": "pt"}]}
    return finish(dirflow.Systematics(nominal, varied), events)


def test_slopes_follow_the_extraction_and_a_bad_fit_warns(out):
    result = out["result"]
    fit, own = result.v3_slopes["protons"]["SP"], result.spectra["protons"]
    assert_agrees(fit.cubic, -0.1, 0.2)
    assert repr(fit).startswith("<SlopeFit in -1 < y < 1: dv3/dy = ")
    assert own.fit_slope(order="SP", harmonic=3).slope.value == pytest.approx(fit.slope.value)
    with pytest.warns(
        FlowWarning, match=r"dv3/dy\{SP\} to the spectrum 'protons' is bad.*cubic term"
    ):
        dirflow.extract(result.sums)
    with pytest.raises(ValueError, match="harmonic=4 is not odd in rapidity"):
        own.fit_slope(order="SP", harmonic=4)
    with pytest.raises(ValueError, match=r"there is no nonflow\(3, 'SP'\)"):
        result.nonflow(3, "SP")


def test_classes_are_averaged_and_merged(out):
    result = out["result"]
    merged = dirflow.extract(result.sums.merge_classes(), result.extraction)
    for wide in (result.average_classes(), merged):
        assert_agrees(wide.v3_slopes["pions"]["SP"].slope, -0.05, 0.2)
        assert_agrees(wide.v4["SP"], 0.03, 0.06)
    covariance = result.spectra["protons"].covariance(4, "SP")
    errors = result.spectra["protons"].v4["SP"].error
    assert np.sqrt(np.einsum("caa->ca", covariance)) == pytest.approx(errors)


def test_tables_budgets_and_exports_hold_them(out, tmp_path):
    result, budgets = out["result"], out["systematics"].budgets
    for name in ("v3{SP}", "v4{SP}", "v3{true}", "protons: dv3/dy{true}"):
        assert name in repr(result)
    assert "v4{true}" not in repr(result)
    assert "dv3/dy{SP} of 'protons'" in repr(out["systematics"])
    slope = result.v3_slopes["protons"]["SP"].slope
    assert budgets["protons"]["dv3/dy{SP}"].nominal.value == pytest.approx(slope.value)

    table = dirflow.export.to_dataframe(out).query("spectrum == 'protons' and quantity == 'v4{SP}'")
    assert table.value.to_numpy() == pytest.approx(result.spectra["protons"].v4["SP"].value.ravel())
    assert table.systematic_error.to_numpy() == pytest.approx(
        budgets["protons"]["v4{SP}"].total.ravel()
    )
    dirflow.export.to_root(out, tmp_path / "out.root")
    with uproot.open(tmp_path / "out.root") as file:
        assert file["events/protons/dv3_dy_SP"].values() == pytest.approx(slope.value)
    dirflow.export.to_hepdata(out, tmp_path)
    *_, last = yaml.safe_load_all((tmp_path / "submission.yaml").read_text())
    assert last["keywords"] == [{"name": "observables", "values": ["V1", "V2", "V3", "V4"]}]


def test_plots_fold_reflect_and_fit_v3_as_they_do_v1(out, tmp_path):
    result, at = out["result"], {"centrality": 0}
    ax = plot.spectra(out, "protons", harmonic=3, at=at, fit=True, reflect=True, ax=Figure())
    points, reflected = (x.lines[0].get_ydata().astype(float) for x in ax.containers)
    assert points == pytest.approx(result.spectra["protons"].v3["SP"].value[0])
    assert reflected == pytest.approx(-points)
    assert ax.get_ylabel() == "$v_3${SP}"
    assert "$dv_3/dy$" in ax.containers[0].get_label()
    with pytest.warns(FlowWarning, match="fit= is left out"):
        plot.spectra(out, "protons", harmonic=3, fit={"protons": result.slopes["protons"]["SP"]})

    labels = [
        plot.spectra(out, "pions", harmonic=n, along="pt", summed=True, ax=Figure()).get_ylabel()
        for n in (3, 4)
    ]
    assert labels == ["$v_3${SP} × sign($y$)", "$v_4${SP}"]
    assert plot.slopes(out, harmonic=3, ax=Figure()).get_ylabel() == "$dv_3/dy$"
    assert plot.centrality(out, harmonic=4, ax=Figure()).get_ylabel() == r"$\langle v_4\rangle$"
    with pytest.raises(ValueError, match="harmonic=5 was not measured"):
        plot.spectra(out, harmonic=5)

    write_report(out, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for caption in ("Slopes of v3", "v3{SP} against pt", "v4{SP} against y", "v3 of pions by each"):
        assert f"<figcaption>{caption}" in page
