"""Fillers and unused slots are left out and counted, or named. Sound input is left alone."""

import awkward as ak
import numpy as np
import pytest
from coffea.processor import accumulate
from helpers import (
    CENTRALITY,
    GAPS,
    PT,
    Y,
    assert_same,
    expecting,
    finish,
    flow,
    run,
    with_tracks,
    write_tree,
)

import coffea_dirflow as dirflow
from coffea_dirflow.toy import ForwardDetector, Toy

RINGS = [ForwardDetector(name, channels=8, hits=30, v1=0.3) for name in "AB"]
VECTORS = {
    "subevents": {name: dirflow.QVector(f"{name}x", f"{name}y") for name in "AB"},
    "methods": {"SP": dirflow.ScalarProduct("A", "B")},
}


@pytest.fixture(scope="module")
def events():
    events = Toy(multiplicity=100, forward=RINGS).generate(2000, seed=1)
    for name in "AB":
        q = ak.sum(events[name].signal * np.exp(1j * events[name].phi), axis=1).to_numpy()
        events[f"{name}x"], events[f"{name}y"] = q.real, q.imag
    tracks = events.Track
    momenta = {"px": tracks.pt * np.cos(tracks.phi), "py": tracks.pt * np.sin(tracks.phi)}
    events["scale"] = np.random.default_rng(0).uniform(0.5, 2, len(events))
    return with_tracks(events, w=1 + tracks.y**2, side=tracks.y, **momenta)


def spoilt(events, value, *fields):
    """With the value in 2% of each field, of the tracks or of the events."""
    for name in fields:
        if name in events.Track.fields:
            is_lost = ak.local_index(events.Track.y) % 50 == 7
            events = with_tracks(events, **{name: ak.where(is_lost, value, events.Track[name])})
        else:
            is_lost = np.arange(len(events)) % 50 == 7
            events = ak.with_field(events, np.where(is_lost, value, events[name]), name)
    return events


def absurd(result):
    return [text for text in result.warnings if "spoil the flow" in text]


def from_momenta(events):
    return {name: events.Track[name] for name in ("px", "py", "y")}


LEFT_OUT = {
    "vector": (VECTORS, ["Ax", "Ay"], [-999, 999, 9999.9, -9, 3.4e38], 40),
    "plane": (
        {"methods": {"true": dirflow.ReactionPlane("reaction_plane")}},
        ["reaction_plane"],
        [-9, -10, -999],
        40,
    ),
    "phi": ({}, ["phi"], [-9, -10, 999], 4000),
    "momenta": ({"particles": from_momenta}, ["px", "py"], [-999, 9999], 4000),
    "particle weight": ({"particle_weight": "w"}, ["w"], [-999, -9], 4000),
    "sign": ({"spectra": {"s": dirflow.Spectrum(PT, sign="side")}}, ["side"], [-999, 99], 4000),
}


@pytest.mark.parametrize("case", LEFT_OUT)
@expecting("unusable-input")
def test_a_certain_filler_gives_the_numbers_of_nan_and_is_counted(events, case):
    options, fields, fillers, count = LEFT_OUT[case]
    expected = finish(flow(**options), spoilt(events, np.nan, *fields))
    for filler in fillers:
        found = finish(flow(**options), spoilt(events, np.float32(filler), *fields))
        assert_same(found["result"], expected["result"])
        assert sum(n for key, n in found["cutflow"].items() if "particles_not" in key) == count
        (warning,) = (text for text in found["result"].warnings if text.startswith("Left out"))
        assert f"{count:,} " in warning
        assert "filler" in warning
        assert not absurd(found["result"])


IN_GAPS = {"subevents": GAPS, "methods": {"SP": dirflow.ScalarProduct("back", "front")}}


@pytest.mark.parametrize(
    ("options", "field", "value", "named"),
    [
        ({}, "y", -999, "w1='y' has 4,000 of 200,000 values at -999,"),
        ({}, "y", -9, "w1='y' has 4,000 of 200,000 values at -9,"),
        ({"w1": lambda p: p.y}, "y", -100, "w1= has 4,000 of 200,000 values at -100,"),
        ({}, "pt", 99.9, "w2='pt' has 4,000 of 200,000 values at 99.9,"),
        ({"particle_weight": "w"}, "w", 65535, "particle_weight='w' has 4,000 of 200,000 values"),
        ({"event_weight": "scale"}, "scale", 999, "event_weight='scale' has 40 of 2,000 values"),
        ({"event_weight": "scale"}, "scale", -1000, "40 of 2,000 values at -1000,"),
        ({"event_weight": "scale"}, "scale", 1e30, "40 of 2,000 values at 1e+30,"),
        (VECTORS, "Ay", -999, "subevents['A'] y='Ay' has 40 of "),
        (VECTORS, "Bx", 1e6, "subevents['B'] x='Bx' has 40 of "),
        (IN_GAPS | {"reference": lambda p: abs(p.y) < 1}, "y", 999, ": subevents['front'] w1='y'"),
    ],
)
@expecting("absurd-values")
def test_an_absurd_weight_is_named_first_whatever_the_chunks(events, options, field, value, named):
    processor, events = flow(**options), spoilt(events, value, field)
    warnings = finish(processor, events)["result"].warnings
    assert named in warnings[0]
    assert not any("add events" in text.lower() for text in warnings)
    parts = accumulate(processor.process(part) for part in (events[:7], events[7:8], events[8:]))
    assert processor.postprocess(parts)["events"]["result"].warnings[0] == warnings[0]


@expecting("imprecise-v2", "no-real-root", "no-v2")
def test_wide_and_whole_weights_and_fillers_that_are_cut_are_not_named(events):
    random, counts = np.random.default_rng(1), ak.num(events.Track)
    sound = {
        "in MeV": 1000 * events.Track.pt,
        "power law": ak.unflatten(random.pareto(3, ak.sum(counts)) + 0.2, counts),
        "ADC": ak.unflatten(random.integers(0, 1024, ak.sum(counts)), counts),
    }
    for name, weight in sound.items():
        found = finish(flow(w2="w", particle_weight="w"), with_tracks(events, w=weight))
        assert not absurd(found["result"]), name
        assert found["cutflow"]["particles_not_finite"] == 0
    for weight in (spoilt(events, 1000, "scale").scale, random.lognormal(0, 3, len(events))):
        weighted = ak.with_field(events, weight, "scale")
        assert not absurd(finish(flow(event_weight="scale", **VECTORS), weighted)["result"])
    cut = finish(flow(reference=lambda p: p.y > -5), spoilt(events, -999, "y"))
    assert not absurd(cut["result"])
    outside = spoilt(events, -999, "centrality", "scale")
    assert not absurd(finish(flow(event_weight="scale", centrality=CENTRALITY), outside)["result"])


def fixed_arrays(events, counts, padding=None):
    """As a C tree holds them: past the counter, the padding or what earlier events left there."""
    columns = {}
    for name in ("phi", "pt", "y"):
        table = events.Track[name].to_numpy().copy()
        for k, count in enumerate(counts):
            table[k, count:] = table[max(k - 1, 0), count:] if padding is None else padding
        columns[f"Track_{name}"] = table
    return columns


COUNTS = np.random.default_rng(0).integers(0, 101, 2000)


@pytest.mark.parametrize(
    ("counter", "padding"), [("nTrack", None), ("ntracks", 0.5), ("Track_size", -999)]
)
@expecting("weak-flow")
def test_fixed_arrays_are_cut_to_their_counter(events, tmp_path, counter, padding):
    processor = flow(
        prepare=lambda e: e[e[counter] % 7 > 0],
        reference=lambda p: p.pt > ak.mean(p.pt, axis=1) / 2,
        spectra={"s": dirflow.Spectrum(Y)},
    )
    tracks = events.Track[ak.local_index(events.Track.y) < COUNTS]
    expected = finish(processor, ak.Array({"Track": tracks, counter: COUNTS}))
    columns = fixed_arrays(events, COUNTS, padding)
    path = write_tree(tmp_path / "fixed.root", **columns, **{counter: COUNTS})
    records = ak.zip({name.removeprefix("Track_"): x for name, x in columns.items()})
    zipped = ak.Array({"Track": records, counter: COUNTS})
    for found in (run(processor, [path], chunksize=700)["events"], finish(processor, zipped)):
        assert found["cutflow"] == expected["cutflow"]
        assert_same(found["result"], expected["result"])
        assert not absurd(found["result"])


@pytest.mark.parametrize("padding", [None, 0.5])
@expecting("acceptance-factor", "imprecise-v2", "repeated-particles", "weak-flow")
def test_unused_slots_without_a_known_counter_are_named(events, padding):
    fixed = ak.Array(fixed_arrays(events, COUNTS, padding) | {"mult": COUNTS})
    (warning,) = absurd(finish(flow(), fixed)["result"])
    assert "unused slots of fixed-size arrays" in warning

    def cut(events):
        columns = {name: ak.from_regular(events[f"Track_{name}"]) for name in ("phi", "pt", "y")}
        return {name: x[ak.local_index(x) < events.mult] for name, x in columns.items()}

    assert finish(flow(particles=cut), fixed)["cutflow"]["particles_read"] == COUNTS.sum()
    if padding:
        assert not absurd(finish(flow(reference=lambda p: p.pt != padding), fixed)["result"])


def test_channels_are_not_cut_to_the_number_that_was_hit(events):
    rings = {name: dirflow.Subevent(particles=name, particle_weight="signal") for name in "AB"}
    processor = flow(subevents=rings, methods=VECTORS["methods"])
    fixed = ak.Array({"Track": events.Track})
    for name in "AB":
        fixed[name] = ak.to_regular(events[name])
        fixed[f"n{name}"] = ak.sum(events[name].signal > 3, axis=1)
    found = finish(processor, fixed)["result"]
    assert_same(found, finish(processor, events)["result"])
    assert not absurd(found)
