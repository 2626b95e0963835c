"""Sums keep the source text of the user's functions."""

import runpy
from functools import partial

import numpy as np
from helpers import Y, flow, protons

import coffea_dirflow as dirflow
from coffea_dirflow.runners.fingerprint import fingerprint

LIMIT = 0.9


def sources(events, **options):
    return flow(**options).process(events[:20])["events"]["sums"].definition.sources


def central(tracks):
    return np.abs(tracks.y) < LIMIT


def good_tracks(tracks, lowest=0.2):
    # Both cuts.
    return central(tracks) & (tracks.pt > lowest)


def test_each_lambda_of_a_line_gets_its_own_text(events):
    low, high, other = lambda p: p.pt < 1, lambda p: p.pt > 1, lambda p: p.pt > 1.50
    found = sources(
        events,
        reference=high,
        spectra={"s": dirflow.Spectrum(Y, select=other)},
        subevents={"low": dirflow.Subevent(low)},
        w1=lambda p: np.tanh(p.y),
    )
    assert found == {
        "reference": ("lambda p: p.pt > 1",),
        "w1": ("lambda p: np.tanh(p.y)",),
        "spectra['s'] select": ("lambda p: p.pt > 1.50",),
        "subevents['low'] select": ("lambda p: p.pt < 1",),
    }


def test_helpers_and_outside_numbers_are_shown(events):
    (text,) = sources(events, reference=partial(good_tracks, lowest=0.3))["reference"]
    assert text.startswith("def good_tracks(tracks, lowest=0.2):\n    # Both cuts.")
    assert "def central(tracks):" in text
    assert text.endswith("# where lowest = 0.3, LIMIT = 0.9")


def test_inner_functions_and_enclosing_variables(events):
    lowest = 0.1

    def cut(tracks):
        first, second = (x > lowest for x in (tracks.pt, abs(tracks.y)))
        return first & second

    processor = flow(reference=cut)
    # The value counts that the function sees when it runs.
    lowest = 0.4
    (text,) = processor.process(events[:20])["events"]["sums"].definition.sources["reference"]
    assert text.startswith("def cut(tracks):\n    first, second")
    assert text.endswith("lowest = 0.4")


def test_no_text_is_better_than_a_wrong_one(events, tmp_path):
    path = tmp_path / "cuts.py"
    path.write_text("cut = lambda p: p.pt > 0.2\n")
    cut = runpy.run_path(str(path))["cut"]
    before = flow(reference=cut)
    assert sources(events, reference=cut) == {"reference": ("lambda p: p.pt > 0.2",)}
    path.write_text("cut = lambda p: p.pt > 0.25\n")
    assert sources(events, reference=cut) == {}
    assert sources(events, reference=eval("lambda p: p.pt > 0.2")) == {}
    assert fingerprint(flow(reference=cut)) == fingerprint(before)


def test_merged_and_saved_sums_keep_every_text(events, tmp_path):
    first, second = (
        flow(reference=x).process(events[:20])["events"]["sums"] for x in (protons, central)
    )
    dirflow.save((first + second + first).merge_classes(), tmp_path / "out")
    texts = dirflow.load(tmp_path / "out").definition.sources["reference"]
    assert [x.partition("(")[0] for x in texts] == ["def central", "def protons"]
