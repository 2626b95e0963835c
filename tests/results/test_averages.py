"""Results averaged over centrality classes by their yield."""

import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import GAPS, Y, assert_agrees, expecting, measure, protons

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, extract
from coffea_dirflow.cli import main
from coffea_dirflow.toy import Species, Toy

CLASSES = hist.axis.Variable([0, 20, 50, 80, 100], name="centrality")


@pytest.fixture(scope="module")
@expecting("no-events")
def result(events):
    """The last class is empty."""
    return measure(
        events,
        centrality=CLASSES,
        spectra={"protons": Spectrum(Y, select=protons)},
        subevents=GAPS,
        methods={"SP": dirflow.ScalarProduct("back", "front")},
        correlations={"binned": [("protons", 2), ("mid", -2)], "pair": [("back", 2), ("mid", -2)]},
    )


def assert_is_mean(found, parts, weights):
    expected = sum(x * w for x, w in zip(parts, weights, strict=True)) / sum(weights)
    assert np.all(found.valid)
    np.testing.assert_allclose(found.value, expected.value)
    np.testing.assert_allclose(found.error, expected.error, rtol=1e-6)


def test_every_value_is_the_mean_by_its_particles(result, events):
    wide = result.average_classes([0, 20, 100])
    assert wide.centrality.edges.tolist() == [0, 20, 100]
    assert wide.events.tolist() == [result.events[0], result.events[1:].sum()]
    spectrum, correlations = result.spectra["protons"], result.correlations
    particles = np.histogram(events.centrality, CLASSES.edges, weights=ak.num(events.Track))[0]
    cases = [
        (lambda r: r.v1[3], particles),
        (lambda r: r.c3, particles),
        (lambda r: r.v2["SP"], particles),
        (lambda r: r.spectra["protons"].v1[3], spectrum.counts),
        (lambda r: r.spectra["protons"].v1["SP"], spectrum.method_counts["SP"]),
        (lambda r: r.correlations["binned"].cumulant, correlations["binned"].counts),
        (lambda r: r.correlations["pair"].cumulant, result.events),
    ]
    for pick, weights in cases:
        assert_is_mean(pick(wide)[1], list(pick(result)[1:3]), weights[1:3])
        assert_is_mean(pick(result.average_classes()), list(pick(result)[:3]), weights[:3])
    averaged = wide.spectra["protons"]
    variances = np.einsum("caa->ca", averaged.covariance())
    np.testing.assert_allclose(variances, averaged.v1[3].error ** 2)
    assert_agrees(result.average_classes().slopes["protons"][3].slope, 0.15, 0.1)
    assert result.average_classes(2).events.tolist() == result.events.reshape(2, 2).sum(1).tolist()


@expecting("no-events")
def test_average_is_the_mean_flow_where_merged_sums_are_not():
    def toy(slope, v2, multiplicity, centrality, seed):
        species = [Species(211, v1=lambda y, pt: slope * y, v2=v2)]
        events = Toy(species, multiplicity).generate(6000, seed)
        return ak.with_field(events, centrality, "centrality")

    central, peripheral = toy(0.3, 0.2, 240, 10, 1), toy(0.1, 0.1, 120, 30, 2)
    options = {"centrality": CLASSES, "spectra": {"all": Spectrum(Y)}, "w2": 1}
    result = measure(ak.concatenate([central, peripheral]), **options)
    truth = (2 * 0.3 + 0.1) / 3
    assert_agrees(result.average_classes().slopes["all"][3].slope, truth, 0.015)
    assert_agrees(result.average_classes().v1[3], truth / 3, 0.015)
    merged = extract(result.sums.merge_classes()).slopes["all"][3].slope
    assert abs(merged.value - truth) > 8 * merged.error

    prescaled = ak.concatenate([central[::2], peripheral])
    prescaled["prescale"] = np.where(prescaled.centrality == 10, 2, 1)
    averaged = measure(prescaled, event_weight="prescale", **options).average_classes()
    assert_agrees(averaged.slopes["all"][3].slope, truth, 0.02)


@expecting("no-events", "no-v2")
def test_a_class_without_a_value_is_named(result):
    broken = extract(result.sums, Extraction(v2=([0.06, np.nan, 0.06, 0.06], 0.001)))
    assert broken.average_classes().v1[3].reason.startswith("centrality 20 to 50: V2 has no value")
    assert broken.average_classes([50, 100]).v1[3].valid.all()
    assert result.average_classes([0, 80, 100]).v1[3].reason[1] == "no events in this class"
    with pytest.raises(ValueError, match="bins can only be joined"):
        result.average_classes([0, 30])


@expecting("few-events", "no-events", "sparse-bins")
def test_a_bin_with_one_particle_in_a_class_keeps_its_error(events):
    def rare(tracks):
        return ak.local_index(tracks.pt) == 0

    kept = ak.concatenate([events[events.centrality < 20], events[events.centrality > 20][:1]])
    options = {"centrality": CLASSES, "spectra": {"s": Spectrum(select=rare)}}
    result = measure(kept, correlations={"c": [("s", 2), ("reference", -2)]}, **options)
    by_class = result.correlations["c"].correlator
    assert np.isfinite(by_class.value).sum() == by_class.valid.sum() + 1
    error = result.average_classes().correlations["c"].correlator.error
    assert error == pytest.approx(by_class.error[0], rel=0.05)


@pytest.mark.slow
def test_an_average_stays_one(result, tmp_path, capsys):
    wide = result.average_classes([0, 50, 80])
    dirflow.save(wide, tmp_path / "wide")
    for other in (dirflow.load(tmp_path / "wide"), pickle.loads(pickle.dumps(wide)), wide + wide):
        np.testing.assert_allclose(other.v1[3].value, wide.v1[3].value)
    table = dirflow.export.to_dataframe(wide).query("spectrum == '' and quantity == 'v1{3}'")
    assert table.centrality_high.tolist() == [50, 80]
    assert table.value.tolist() == wide.v1[3].value.tolist()
    dirflow.save(result, tmp_path / "fine")
    for edges, expected in ((["0", "50", "80"], wide), ([], result.average_classes())):
        assert main(["show", str(tmp_path / "fine"), "--average-classes", *edges]) == 0
        assert repr(expected) in capsys.readouterr().out
    assert "averaged by yield" in repr(wide)
