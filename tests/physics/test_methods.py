"""Methods against nested loops, and against the flow injected into toys."""

from itertools import product

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import (
    CENTRALITY,
    GAPS,
    PT,
    SPECTATORS,
    Y,
    assert_agrees,
    assert_same,
    expecting,
    finish,
    flow,
    measure,
    protons,
    two_passes,
    with_tracks,
)
from oracles import joint_cumulant

import coffea_dirflow as dirflow
from coffea_dirflow import (
    Extraction,
    Plane,
    QVector,
    ReactionPlane,
    ScalarProduct,
    Spectrum,
    Subevent,
    ThreeParticle,
)
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

SLOPE, V2 = 0.15, 0.12
ALL = {"all": Spectrum(Y)}


def species(v2=V2, slope=SLOPE):
    return [Species(211, v1=lambda y, pt: slope * y, v2=v2)]


class Loops:
    """Cumulants of slots (mask, n) in small events, with each event weighted by its tuples."""

    def __init__(self, events):
        self.events = [{x: np.array(e.Track[x], float) for x in ("phi", "y", "pt")} for e in events]

    def sums(self, event, slots, without=None):
        members = [set(np.flatnonzero(mask(event))) - {without} for mask, _ in slots]
        tuples = np.array([x for x in product(*members) if len(set(x)) == len(x)], int)
        values = np.ones(len(tuples), complex)
        for k, (_, n) in enumerate(slots if len(tuples) else ()):
            weight = event["y" if abs(n) == 1 else "pt"][tuples[:, k]]
            values *= weight * np.exp(1j * n * event["phi"][tuples[:, k]])
        return values.sum(), len(tuples)

    def keep(self, slots):
        self.events = [x for x in self.events if self.sums(x, slots)[1]]

    def cumulant(self, slots, weighed_by):
        def moment(part):
            averages = [np.divide(*self.sums(x, [slots[k] for k in part])) for x in self.events]
            return np.average(averages, weights=[self.sums(x, weighed_by)[1] for x in self.events])

        return joint_cumulant(moment, list(range(len(slots))))

    def differential(self, select, n, slots, weighed_by=None):
        counted = [
            (x, j, count)
            for x in self.events
            for j in np.flatnonzero(select(x))
            if self.sums(x, slots, j)[1] and (count := self.sums(x, weighed_by or slots, j)[1])
        ]

        def moment(part):
            others = [slots[k] for k in part if k >= 0]
            values = [
                np.divide(*self.sums(x, others, j)) * np.exp(1j * n * x["phi"][j] * (-1 in part))
                for x, j, _ in counted
            ]
            return np.average(values, weights=[count for *_, count in counted])

        return joint_cumulant(moment, list(range(-1, len(slots))))


def band(low, high):
    return lambda event: (low <= event["y"]) & (event["y"] < high)


A, B, C = band(-1, -0.5), band(0.5, 1), band(-0.1, 0.5)
BANDS = {name: Subevent(x) for name, x in zip("abc", (A, B, C), strict=True)}


@pytest.fixture(scope="module")
def small_events():
    strong = [Species(211, v1=lambda y, pt: 0.25 * np.sign(y), v2=0.25)]
    events = Toy(strong, (14, 10)).generate(120, seed=3)
    # More flow than any distribution has, so that every root is real in so few events.
    angle = events.Track.phi - events.reaction_plane
    forward = events.Track.y > 0
    angle = angle - 0.5 * np.sin(2 * angle) - 0.5 * np.sin(angle) * (2 * forward - 1)
    return with_tracks(events, phi=angle + events.reaction_plane)


def as_measured(events, method, spectra=ALL):
    plain = Extraction(correct_acceptance=False)
    methods = {"m": method} if method else None
    return measure(events, subevents=BANDS, methods=methods, spectra=spectra, extraction=plain)


def against_sides(loops, partners, divisors):
    """Shaped (side, bin)."""
    bins = [band(*edges) for edges in Y]
    cumulants = [[loops.differential(x, 1, slots) for x in bins] for slots in partners]
    return np.array(cumulants) / np.array(divisors)[:, None]


def assert_sides(spectrum, sides):
    assert spectrum.v1["m", "a"].value == pytest.approx(sides[0], rel=1e-9)
    assert spectrum.v1["m", "b"].value == pytest.approx(sides[1], rel=1e-9)
    # The first bin is a, and the last is b.
    expected = [sides[1][0], *np.mean(sides, axis=0)[1:3], sides[0][3]]
    assert spectrum.v1["m"].value == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("symmetric", "v2"), [(True, 4), (False, 2)])
@expecting("bad-fit", "few-events", "low-resolution", "skipped-events")
def test_three_particle_equals_nested_loops(small_events, symmetric, v2):
    result = as_measured(small_events, ThreeParticle("a", "b", "c", symmetric=symmetric, v2=v2))
    loops, first = Loops(small_events), [(A, 1), (B, 1), (C, -2)]
    loops.keep(first)
    loops.keep([(C, 2)] * v2)
    assert result.method_events["m"] == len(loops.events) < len(small_events)

    def c(*slots):
        return loops.cumulant(slots, first)

    if v2 == 4:
        v2_c = (-c((C, 2), (C, 2), (C, -2), (C, -2))) ** 0.25
    else:
        v2_c = np.sqrt(c((C, 2), (A, -2)) * c((C, 2), (B, -2)) / c((A, 2), (B, -2)))
    ratio = 1 if symmetric else c((A, 1), (C, 1), (C, -2)) / c((B, 1), (C, 1), (C, -2))
    v1 = np.sqrt(c(*first) / v2_c)
    v_a, v_b = v1 * np.sqrt(ratio), v1 / np.sqrt(ratio)
    found = result.v1["m"], result.v1["m", "a"], result.v1["m", "b"], result.v2["m"]
    assert [x.value for x in found] == pytest.approx([v1, v_a, v_b, v2_c], rel=1e-9)
    partners = [(A, 1), (C, -2)], [(B, 1), (C, -2)]
    sides = against_sides(loops, partners, (v_a * v2_c, v_b * v2_c))
    # The two inner bins share particles with c.
    v2_a, v2_b = (c((x, 2), (C, -2)) / v2_c for x in (A, B))
    partners = [(A, 1), (B, -2)], [(B, 1), (A, -2)]
    sides[:, 1:3] = against_sides(loops, partners, (v_a * v2_b, v_b * v2_a))[:, 1:3]
    assert_sides(result.spectra["all"], sides)


@pytest.mark.slow
@expecting("bad-fit", "few-events", "low-resolution", "skipped-events")
def test_scalar_product_equals_nested_loops(small_events):
    result = as_measured(small_events, ScalarProduct("a", "b", "c"))
    loops, first = Loops(small_events), [(A, 1), (B, -1)]
    loops.keep([*first, (C, 1)])
    ab, ac, bc = (loops.cumulant([(x, 1), (y, -1)], first) for x, y in ((A, B), (A, C), (B, C)))
    v = np.sqrt([ab * ac / bc, ab * bc / ac, ac * bc / ab])
    assert [result.v1["m", x].value for x in "abc"] == pytest.approx(v, rel=1e-9)
    assert result.v1["m"].value == pytest.approx(np.sqrt(ab), rel=1e-9)
    spectrum = result.spectra["all"]
    assert_sides(spectrum, against_sides(loops, ([(A, -1)], [(B, -1)]), v[:2]))
    v2 = [loops.differential(band(*edges), 2, [(A, -1), (B, -1)]) / ab for edges in Y]
    assert spectrum.v2["m"].value == pytest.approx(v2, rel=1e-9)


@expecting("few-events", "sparse-bins", "weak-flow")
def test_higher_orders_equal_nested_loops(small_events):
    events = small_events[:12]
    events["Track"] = events.Track[:, :6]
    spectra = {"own": Spectrum(select=lambda p: p.y > 0, orders=[5, 4])}
    spectrum, loops = as_measured(events, None, spectra).spectra["own"], Loops(events)
    everything = band(-1, 1)
    for n, *others in ((1, 1, -1, -1), (2, 2, -2, -2), (1, 1, -2, 2, -2)):
        slots = [(everything, x) for x in others]
        expected = loops.differential(band(0, 1), n, slots, weighed_by=slots[:2])
        assert spectrum.cumulant(n, *others).value == pytest.approx(expected, rel=1e-9)


@expecting("overlapping-subevents")
def test_three_particle_without_gaps_is_the_papers(events):
    same = ThreeParticle("reference", "reference", "reference", symmetric=True)
    result = measure(events, methods={"m": same}, spectra=ALL)
    for flows in (result.v1, result.spectra["all"].v1):
        assert flows["m"].value == pytest.approx(flows[3].value, rel=1e-4)
        assert flows["m"].error == pytest.approx(flows[3].error, rel=0.01)


def test_methods_change_nothing_else(events):
    methods = {"gap": ThreeParticle(*GAPS, symmetric=True), "true": ReactionPlane("reaction_plane")}
    spectra = {"all": Spectrum(Y, orders=(4, 5))}
    more = flow(subevents=GAPS, methods=methods, spectra=spectra).process(events)["events"]["sums"]
    for name, array in flow(spectra=ALL).process(events)["events"]["sums"].arrays.items():
        np.testing.assert_allclose(more.arrays[name], array, rtol=1e-12, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_every_method_in_a_realistic_analysis(sign):
    """Two classes, two species, a signed spectrum, a hole, particle weights and either sign."""
    pions = Species(211, 0.5, v1=lambda y, pt: 0.1 * sign * y, v2=0.15 * sign)
    both = [pions, Species(2212, 0.5, v1=lambda y, pt: 0.25 * sign * y, v2=0.15 * sign)]
    rings = [
        ForwardDetector("East", 8, 40, -0.3 * sign),
        ForwardDetector("West", 4, 20, 0.2 * sign),
    ]
    events = Toy(both, (160, 120), holes=[Hole((0, 1))], forward=rings).generate(16_000, seed=5)
    methods = {
        "gap": ThreeParticle("back", "front", "mid", symmetric=True),
        "SP": ScalarProduct("east", "west", "reference"),
        "tracks": ScalarProduct("back", "front"),
        "pairs": ScalarProduct("back", "front", harmonic=2),
        "true": ReactionPlane(lambda e: e.reaction_plane),
    }
    spectra = {
        "protons": Spectrum(Y, select=protons, orders=(4, 5)),
        "pions": Spectrum(PT, select=lambda p: p.pdg == 211, sign="y"),
    }
    result = measure(
        events,
        w2=1,
        particle_weight=lambda p: 1 + 0.2 * p.pt,
        centrality=CENTRALITY,
        subevents=GAPS | SPECTATORS,
        methods=methods,
        spectra=spectra,
        extraction=Extraction(v1_sign=sign, v2_sign=sign),
    )
    assert result.warnings == ()
    for key in ("gap", "SP", "tracks", "true", ("SP", "east"), ("gap", "front"), 4, 5):
        assert_agrees(result.spectra["protons"].v1[key], 0.25 * sign * Y.centers, 0.1)
        assert_agrees(result.spectra["protons"].fit_slope(order=key).slope, 0.25 * sign, 0.05)
    for key in ("gap", "SP", "tracks", "true"):
        assert_agrees(result.spectra["pions"].v1[key], 0.05 * sign, 0.1)
    for key in ("SP", "tracks", "pairs", "true", 4):
        assert_agrees(result.spectra["protons"].v2[key], 0.15 * sign, 0.06)
        assert_agrees(result.v2[key], 0.15 * sign, 0.03)
    for key in ("true", ("SP", "reference"), ("tracks", "reference")):
        assert_agrees(result.v1[key], 0.175 / 3 * sign, 0.02)
    assert_agrees(result.v1["gap"], 0.175 * 7 / 12 * sign, 0.03)
    assert_agrees(result.v1["SP", "west"], 0.2 * np.sinc(1 / 4) * sign, 0.03)


@pytest.mark.slow
def test_a_hole_leaves_nothing_where_the_reference_holds_the_sides():
    """Their shared particles would leave a term of order 1/M, which is large for 40 of them."""
    events = Toy(species(slope=0.25), 40, holes=[Hole((0, 1.5))]).generate(60_000, seed=6)
    result = measure(events, w2=1, subevents=GAPS, methods={"m": ScalarProduct("back", "front")})
    assert_agrees(result.v1["m", "reference"], 0.25 / 3, 0.012)


@pytest.mark.slow
def test_gaps_remove_decay_pairs():
    events = Toy(species(0.2, 0.12), 60, pair_fraction=0.9).generate(150_000, seed=7)
    method = ThreeParticle("back", "front", "mid", symmetric=True, v2=2)
    spectrum = measure(events, w2=1, subevents=GAPS, methods={"m": method}, spectra=ALL).spectra
    assert spectrum["all"].fit_slope().slope.value > 1.2 * 0.12
    assert_agrees(spectrum["all"].fit_slope(order="m").slope, 0.12, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [2, 8, 300])
@pytest.mark.parametrize("v2", [V2, -V2])
@expecting("needs-calibration")
def test_spectator_detectors_that_drift(channels, v2):
    """Off centre, unequal, and with more than two channels a dead one."""
    gains = np.where(np.arange(channels) == 2, 0, 1.0)

    def offset(events):
        return 0.1, 0.2 * (events.run - 1.5)

    rings = [
        ForwardDetector("East", channels, 40, -0.3, gains=gains, offset=offset),
        ForwardDetector("West", channels, 25, 0.2, offset=offset),
    ]
    dies = Hole((0, 0.5), y=(0, 1), efficiency=lambda events: events.run < 3)
    events = Toy(species(v2), 100, holes=[dies], forward=rings, runs=range(4)).generate(15_000, 8)
    options = {
        "subevents": SPECTATORS,
        "methods": {"m": ScalarProduct("east", "west", "reference")},
    }
    options |= {"spectra": ALL, "extraction": Extraction(v2_sign=int(np.sign(v2)))}
    first, second = (x["result"] for x in two_passes(events, strata=["run"], **options))
    assert ("needs-calibration", ("m",)) in [(x.code, x.names) for x in first.warnings]
    # Two channels see one direction only, so nothing gives their drift away without strata.
    with expecting("changing-detector"):
        unstratified = measure(events, **options)
    noticed = ("changing-detector", ("m",)) in [(x.code, x.names) for x in unstratified.warnings]
    assert noticed == (channels > 2)
    assert second.warnings == ()
    assert_agrees(second.spectra["all"].fit_slope(order="m").slope, SLOPE, 0.02)
    assert_agrees(second.spectra["all"].v2["m"], v2, 0.08)


@pytest.mark.slow
@expecting("bins-without-gap", "needs-calibration")
def test_given_vectors_and_planes_are_recentred():
    rings = [ForwardDetector("East", 16, 40, -0.3), ForwardDetector("West", 16, 25, 0.2)]
    events = Toy(species(), 100, forward=rings, runs=range(2)).generate(15_000, seed=9)
    for name, sign in (("East", -1), ("West", 1)):
        ring = events[name]
        q = sign * ak.sum(ring.signal * np.exp(1j * ring.phi), axis=1).to_numpy()
        events[f"{name}_psi"] = np.where(np.arange(len(q)) % 50, np.angle(q), np.nan)
        events[f"{name}_x"], events[f"{name}_y"] = 100 * q.real + 500 * events.run, 100 * q.imag
    subevents = {f"{x} Q": QVector(f"{x}_x", f"{x}_y") for x in ("East", "West")}
    subevents |= {f"{x} Ψ": Plane(f"{x}_psi") for x in ("East", "West")}
    methods = {x: ScalarProduct(f"East {x}", f"West {x}", "reference") for x in "QΨ"}
    methods["mixed"] = ScalarProduct("East Q", "West Ψ", "reference")
    methods["planes"] = ThreeParticle("East Ψ", "West Ψ", "front", symmetric=False, v2=2)
    options = {"subevents": subevents | GAPS, "methods": methods, "spectra": ALL, "w2": 1}
    result = two_passes(events, strata=["run"], **options)[1]["result"]
    # Planes of the first harmonic cannot stand in for "front" in its own bins.
    assert [(x.code, x.names) for x in result.warnings] == [("bins-without-gap", ("planes",))]
    assert result.method_events == {"Q": 15_000} | dict.fromkeys(["Ψ", "mixed", "planes"], 14_700)
    for name in methods:
        assert_agrees(result.spectra["all"].fit_slope(order=name).slope, SLOPE, 0.03)
    for name in ("Q", "Ψ", "mixed"):
        assert_agrees(result.v2[name], V2, 0.03)
    resolution = np.nanmean(np.cos(events.West_psi - events.reaction_plane).to_numpy())
    assert_agrees(result.v1["Ψ", "West Ψ"], resolution, 0.02)


@pytest.mark.slow
@expecting("needs-calibration")
def test_higher_orders_in_a_detector_that_changes():
    moves = Hole(lambda events: (events.run, events.run + 1.0))
    toy = Toy([Species(211, v1=0.12, v2=0.15)], 150, holes=[moves], runs=range(3))
    spectra = {"all": Spectrum(orders=(4, 5))}
    _, output = two_passes(toy.generate(20_000, seed=10), w1=1, w2=1, strata="run", spectra=spectra)
    spectrum = output["result"].spectra["all"]
    assert_agrees(spectrum.v1[4], 0.12, 0.02)
    assert_agrees(spectrum.v1[5], 0.12, 0.03)
    assert_agrees(spectrum.v2[4], 0.15, 0.01)


@expecting("weak-flow")
def test_v2_of_order_four_needs_no_directed_flow():
    events = Toy([Species(211, v2=0.15)], 100, holes=[Hole((0, 1))]).generate(10_000, seed=11)
    spectrum = measure(events, spectra={"all": Spectrum(Y, orders=4)}).spectra["all"]
    assert_agrees(spectrum.v2[4], 0.15, 0.04)
    assert 5 not in spectrum.v1


@expecting("no-events")
def test_a_method_needs_no_reference_particles(events):
    options = {"subevents": GAPS, "methods": {"m": ScalarProduct("back", "front")}, "spectra": ALL}
    alone, full = measure(events, reference=0, **options), measure(events, **options)
    assert alone.spectra["all"].v1["m"].valid.all()
    assert alone.spectra["all"].v1["m"].value == pytest.approx(
        full.spectra["all"].v1["m"].value, rel=1e-4
    )
    assert not alone.v2["m"].valid


def test_sums_regroup_as_if_they_had_been_run_so(events):
    methods = {"gap": ThreeParticle("back", "front", "mid", symmetric=True)}
    methods |= {"SP": ScalarProduct("back", "front"), "true": ReactionPlane("reaction_plane")}

    def sums(*axes, **options):
        spectra = {"all": Spectrum(*axes, orders=(4, 5))}
        return finish(flow(subevents=GAPS, methods=methods, spectra=spectra, **options), events)[
            "sums"
        ]

    fine = sums(
        hist.axis.Regular(8, -1, 1, name="y"),
        hist.axis.Regular(2, 0, 99, name="pt"),
        centrality=CENTRALITY,
    )
    coarse = fine.merge_classes().project("all", "y").rebin("all", y=2)
    assert_same(dirflow.extract(coarse), dirflow.extract(sums(Y)))
