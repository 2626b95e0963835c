"""Warnings about bins say which they mean."""

import hist
from helpers import CENTRALITY, Y, expecting, finish, flow, measure, with_tracks

import coffea_dirflow as dirflow
from coffea_dirflow import Spectrum
from coffea_dirflow.toy import Toy

PT = hist.axis.Variable([0, 1, 50, 100], name="pt")


def with_rare_tracks(events, are_rare):
    """A few events get a pT of 60, and fill the last bin of `PT` alone."""
    is_chosen = (events.centrality * 1000 % 1 < 0.002) & are_rare
    return with_tracks(events, pt=events.Track.pt * ~is_chosen + 60 * is_chosen)


def listed_bins(result, words):
    return [text.partition("The bins: ")[2] for text in result.warnings if words in text]


@expecting("sparse-bins")
def test_sparse_bins_are_named_and_whole_axes_left_out(events):
    options = {
        "w2": 1,
        "centrality": CENTRALITY,
        "spectra": {"all": Spectrum(Y, PT)},
        "correlations": {"binned": [("all", 2), ("reference", -2)]},
    }
    y, is_central = events.Track.y, events.centrality < 30
    for are_rare, expected in (
        (y > 5, []),
        (y > -5, ["pt 50 to 100."]),
        ((y > 0.5) & is_central, ["centrality 0 to 30, y 0.5 to 1, pt 50 to 100."]),
        (abs(y) > 0.5, ["y -1 to -0.5, pt 50 to 100; y 0.5 to 1, pt 50 to 100."]),
    ):
        result = measure(with_rare_tracks(events, are_rare), **options)
        assert listed_bins(result, "too few events for the jackknife") == 2 * expected


@expecting("sparse-bins")
def test_a_long_list_is_cut_short_and_a_variation_does_not_repeat_it(events):
    fine = {"all": Spectrum(hist.axis.Regular(20, -1, 1, name="y"), PT)}
    study = dirflow.Systematics(
        flow(w2=1, spectra=fine), {"cut": [{"prepare": lambda e: e[e.centrality < 40]}]}
    )
    output = finish(study, with_rare_tracks(events, events.Track.y > 0))
    (listed,) = listed_bins(output["result"], "too few events for the jackknife")
    assert listed.endswith("y 0.5 to 0.6, pt 50 to 100; and 4 more.")
    assert not any("The bins" in text for text in output["systematics"].warnings)


@expecting("acceptance-factor")
def test_bins_behind_a_hole_are_named():
    events = Toy(multiplicity=100).generate(2000, seed=1)
    is_lost = (events.Track.y > 0.5) & (abs(events.Track.phi) < 1.3)
    events["Track"] = events.Track[~is_lost]
    result = measure(events, reference=lambda p: p.y < 0.5, spectra={"all": Spectrum(Y)})
    assert listed_bins(result, "acceptance factors far from 1") == ["y 0.5 to 1."]
