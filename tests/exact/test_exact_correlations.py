"""Any correlation against nested loops over distinct particles."""

import awkward as ak
import hist
import numpy as np
import oracles
import pytest
from helpers import expecting, finish
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Entry

from coffea_dirflow import DirectedFlowProcessor, Plane, QVector, Spectrum, Subevent

AXIS = hist.axis.Regular(2, 0, 1, name="x")
#: name: collection, and the fields of select, w1, w2 and ω; None stands for all, or for 1.
PARTICLES = {
    "reference": ("Track", "ref", "a", "b", "omega"),
    "left": ("Track", "left", "a", "b", "omega"),
    "right": ("Track", "right", "b", None, None),
    "twin": ("Track", "left", "a", "b", "omega"),
    "some": ("Track", "some", None, "a", "other"),
    "all": ("Track", None, None, None, None),
    "towers": ("Tower", None, None, None, "other"),
    "edge": ("Tower", "some", "a", "b", None),
}
#: name: the harmonics that it can fill.
GIVEN = {"q1": (1, -1), "q3": (3, -3), "psi1": (1, -2, 5), "psi2": (-2, 4, 8)}
THREE = "first", "second", "third"
SPECTRA = {
    "plain": Spectrum(AXIS, select="some"),
    "signed": Spectrum(AXIS, sign="s"),
    "weighted": Spectrum(AXIS, select="some", w1="b"),
    "weighted decays": Spectrum(AXIS, sign="s", w1="a", particles="V0", daughters=THREE[:2]),
    "reweighted": Spectrum(AXIS, select="some", particle_weight="other"),
    "mothers": Spectrum(AXIS, particles="Track", daughters=THREE[:2]),
    "decays": Spectrum(AXIS, sign="s", particles="V0", daughters=THREE, particle_weight="omega"),
    "few decays": Spectrum(AXIS, select="rare", particles="V0", daughters=THREE[:2]),
    "strangers": Spectrum(AXIS, particles="V0", daughters=()),
    "hits": Spectrum(AXIS, select="ref", particles="Tower", daughters=()),
    "matched hits": Spectrum(AXIS, particles="Tower", daughters="first", particle_weight="other"),
}
#: The identity of each collection's first particle.
FIRST = {"Track": 0, "Tower": 100, "V0": 300}
SUBEVENTS = {
    "left": Subevent("left"),
    "right": Subevent("right", w1="b", w2=1, particle_weight=1),
    "twin": Subevent(lambda p: p.left, particles="Track"),
    "some": Subevent("some", w1=1, w2="a", particle_weight="other"),
    "all": Subevent(w1=1, w2=1, particle_weight=1),
    "towers": Subevent(particles="Tower", particle_weight="other"),
    "edge": Subevent("some", particles="Tower", w1="a", w2=lambda p: p.b),
    "q1": QVector("q1x", "q1y"),
    "q3": QVector("q3x", lambda e: e.q3y, harmonic=3),
    "psi1": Plane("psi1"),
    "psi2": Plane("psi2", harmonic=2),
}


def small_events(seed, tracks, towers):
    """Lists of plain dicts. Subevents are often empty, or hold one particle."""
    rng = np.random.default_rng(seed)

    def particle():
        left, ref, some = (rng.random(3) < (0.5, 0.8, 0.6)).tolist()
        weights = rng.uniform(0.3, 2, 2) * (rng.random(2) > 0.1)
        numbers = [rng.normal(0.5, 1.5), rng.normal(0.2, 1), rng.uniform(0, 2), *weights]
        numbers += [rng.uniform(-0.2, 1.1), rng.choice([-2.0, 0, 1, 3])]
        flags = {"left": left, "right": not left, "ref": ref, "some": some}
        return (
            dict(zip(["phi", "a", "b", "omega", "other", "x", "s"], numbers, strict=True)) | flags
        )

    def event(*sizes):
        names = "q1x", "q1y", "q3x", "q3y", "psi1", "psi2"
        columns = {x: rng.normal(0.3, 1) if rng.random() > 0.1 else np.nan for x in names}
        lists = ([particle() for _ in range(size)] for size in sizes)
        collections = dict(zip(("Track", "Tower"), lists, strict=True))
        return columns | collections | {"weight": rng.uniform(0.2, 2)}

    events = [event(*sizes) for sizes in zip(tracks, towers, strict=True)]
    for k, each in enumerate(events):
        each["V0"] = [particle() for _ in range((3, 17, 0, 9)[k % 4])]
        for p in (*each["Track"], *each["Tower"], *each["V0"]):
            # Daughters are often missing, or one track twice.
            indices = rng.integers(-2, len(each["Track"]), 3).tolist()
            p.update(zip(THREE, indices, strict=True), rare=bool(rng.random() < 0.35))
    return events


def entries(event, name, n):
    if name in GIVEN:
        if name.startswith("q"):
            factor = event[f"{name}x"] + 1j * np.sign(n) * event[f"{name}y"]
        else:
            factor = np.exp(1j * n * event[name])
        return [] if np.isnan(factor) else [Entry(200 + list(GIVEN).index(name), 1, factor)]
    collection, select, w1, w2, omega = PARTICLES[name]
    weight, first = {1: w1, 2: w2}.get(abs(n)), FIRST[collection]
    return [
        Entry(first + j, p.get(omega, 1), p.get(weight, 1) * np.exp(1j * n * p["phi"]))
        for j, p in enumerate(event[collection])
        if p.get(select, True)
    ]


def observations(events, slots, edges):
    for event in events:
        if slots[0][0] not in SPECTRA:
            yield event["weight"], [entries(event, *slot) for slot in slots], None
            continue
        (name, n), others = slots[0], [entries(event, *slot) for slot in slots[1:]]
        spectrum = SPECTRA[name]
        collection = spectrum.particles or "Track"
        weight = spectrum.particle_weight or ("omega" if collection == "Track" else None)
        for j, p in enumerate(event[collection], FIRST[collection]):
            omega, daughters = p.get(weight, 1), [p[x] for x in spectrum.daughters or ()]
            if edges[0] <= p["x"] < edges[1] and omega > 0 and p.get(spectrum.select, True):
                sign = np.sign(p["s"]) if spectrum.sign and abs(n) == 1 else 1
                w1 = p[spectrum.w1] if spectrum.w1 and abs(n) == 1 else 1
                own = Entry(j, omega, sign * w1 * np.exp(1j * n * p["phi"]), daughters)
                yield event["weight"], [None, *others], own


def assert_equals_nested_loops(events, correlations, weighting="triplets"):
    processor = DirectedFlowProcessor(
        "Track",
        reference="ref",
        w1="a",
        w2="b",
        particle_weight="omega",
        event_weight="weight",
        weighting=weighting,
        spectra=SPECTRA,
        subevents=SUBEVENTS,
        # The oracle wants the spectrum first, and the processor must not care.
        correlations={str(k): slots[::-1] for k, slots in enumerate(correlations)},
    )
    result, counted = finish(processor, ak.Array(events))["result"], []
    for slots, found in zip(correlations, result.correlations.values(), strict=True):
        bins = list(AXIS) if slots[0][0] in SPECTRA else [None]
        expected = [
            oracles.correlation(observations(events, slots, edges), len(slots), weighting)
            for edges in bins
        ]
        values = np.reshape([found.correlator.value, found.cumulant.value, found.counts], (3, -1))
        np.testing.assert_allclose(values.T, expected, rtol=1e-10, atol=1e-12, err_msg=str(slots))
        counted.append(values[2].sum())
    return counted


harmonics = st.sampled_from([1, -1, 2, -2]) | st.integers(-8, 8).filter(bool)


@st.composite
def random_slots(draw):
    slots = draw(st.lists(st.tuples(st.sampled_from(list(PARTICLES)), harmonics), max_size=4))
    for name in draw(st.lists(st.sampled_from(list(GIVEN)), max_size=2, unique=True)):
        slots.append((name, draw(st.sampled_from(GIVEN[name]))))
    if not slots or draw(st.booleans()):
        slots.insert(0, (draw(st.sampled_from(list(SPECTRA))), draw(harmonics)))
    return slots


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(random_slots(), min_size=1, max_size=3),
    st.sampled_from(["triplets", "events"]),
    st.integers(0, 2**32),
)
@expecting(
    "acceptance-factor",
    "acceptance-remainder",
    "empty-spectrum",
    "few-events",
    "imprecise-v2",
    "no-real-root",
    "no-v2",
    "no-value",
    "skipped-events",
    "sparse-bins",
    "weak-flow",
)
def test_random_slots(correlations, weighting, seed):
    events = small_events(seed, [7, 0, 1, 2, 3, 5, 6, 9, 4, 6], [3, 4, 2, 0, 1, 4, 3, 2, 3, 5])
    assert_equals_nested_loops(events, correlations, weighting)


CASES = {
    "disjoint": [("left", 1), ("right", 1), ("towers", -2)],
    "partly overlapping": [("left", 2), ("some", 3), ("reference", -5)],
    "identical": [("left", 2), ("twin", -2), ("left", 1), ("twin", -1)],
    "repeated": [("some", 4), ("some", 4), ("all", -8)],
    "given": [("edge", 2), ("q1", -1), ("q3", 3), ("psi2", -4)],
    "differential, inside": [("plain", 2), ("some", 1), ("some", 1), ("all", -4)],
    "differential, signed": [("signed", -1), ("left", -1), ("right", 2)],
    "differential, apart": [("signed", 3), ("towers", -2), ("psi1", -1)],
    "differential, with a real pair": [("plain", 2), ("left", 3), ("left", -3), ("right", -2)],
    "differential, alone": [("signed", 1)],
    "with a weight of its own": [("reweighted", 1), ("reference", 1), ("some", -2)],
    "daughters, as for d{3}": [("decays", 1), ("reference", 1), ("reference", -2)],
    "daughters, in overlapping subevents": [("decays", 1), ("left", 1), ("some", -2)],
    "daughters, in four slots": [
        ("decays", 2),
        ("some", 1),
        ("some", 1),
        ("all", -3),
        ("twin", -1),
    ],
    "daughters, beside other partners": [("few decays", 1), ("edge", 1), ("right", -2)],
    "daughters, of a track": [("mothers", 1), ("all", 1), ("reference", -2)],
    "no daughters": [("strangers", 2), ("reference", -1), ("left", -1)],
    "inside another collection": [("hits", 1), ("towers", 1), ("edge", -2)],
    "inside one, with a daughter in the other": [("matched hits", 1), ("towers", 1), ("all", -2)],
    "the same, in three slots": [("matched hits", 3), ("edge", -1), ("all", -1), ("left", -1)],
}


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@expecting("few-events", "no-v2", "skipped-events", "sparse-bins", "weak-flow")
def test_each_kind_of_overlap(weighting):
    events = small_events(1, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 17, 10], [2, 0, 1, 3] * 3)
    counted = assert_equals_nested_loops(events, list(CASES.values()), weighting)
    assert min(counted) >= 3
    assert max(counted[:5]) < len(events)


@pytest.mark.slow
@expecting("few-events", "no-v2", "skipped-events", "sparse-bins")
def test_eight_slots():
    names = "left", "right", "some", "all", "towers", "edge", "reference"
    different = [*zip(names, (1, -2, 3, -4, 5, -6, 7), strict=True), ("psi2", -4)]
    correlations = [different, [("signed", 1), *different[1:]], [("all", 8)] * 8]
    events = small_events(2, [8, 7, 8, 4] * 3, [3, 2, 4, 3] * 3)
    assert min(assert_equals_nested_loops(events, correlations)) >= 2


@expecting("few-events", "fixed-plane", "no-events")
def test_one_particle_cannot_fill_two_slots_however_large_the_event():
    # The number of tuples is then a difference of numbers near 1e21, and no exact 0.
    rng = np.random.default_rng(3)
    rank = np.broadcast_to(np.arange(3000), (20, 3000))
    tracks = {"phi": rng.uniform(-3, 3, rank.shape), "w": rng.exponential(1, rank.shape)}
    events = ak.Array({"Track": ak.zip(tracks | {"first": rank == 0})})
    correlations = {f"{k}": [("one", 2)] * k + [("reference", -1)] * (8 - k) for k in range(1, 9)}
    processor = DirectedFlowProcessor(
        "Track",
        particle_weight="w",
        subevents={"one": Subevent("first")},
        correlations=correlations,
    )
    found = finish(processor, events)["result"].correlations.values()
    assert [x.counts for x in found] == [20] + [0] * 7
