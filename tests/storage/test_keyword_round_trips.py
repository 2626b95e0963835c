"""Whatever the constructors accept is saved, loaded, pickled and merged."""

import dataclasses
import enum
import pickle
from fractions import Fraction
from math import inf, nan
from types import MappingProxyType

import cloudpickle
import coffea.util
import hist
import numpy as np
import pytest
from coffea.processor import accumulate
from helpers import GAPS, ROOT, assert_same, estimates, expecting, flow, measure, protons
from hypothesis import given, settings
from hypothesis import strategies as st

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Toy

EVENTS = Toy(multiplicity=40, runs=[1, 2]).generate(200, seed=1)
EVENTS["qx"], EVENTS["qy"] = np.cos(EVENTS.reaction_plane), np.sin(EVENTS.reaction_plane)
NAMES = "p", "Λ̄ (1116)", "a/b 'c' \"d\"", "x.y", "two\nlines"


class Text(str):
    def __str__(self):
        return "something else"


def as_member(text):
    """Of a class that no other process, and no pickle, can import."""
    return enum.Enum("Name", {"MEMBER": text}, type=str).MEMBER


def as_subclass(base):
    class Labelled(base):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            object.__setattr__(self, "note", object())

    return Labelled


def with_further_field(base):
    if not dataclasses.is_dataclass(base):
        return base
    further = "note", object, dataclasses.field(default=range(3), kw_only=True)
    return dataclasses.make_dataclass("Noted", [further], bases=(base,), frozen=True)


@st.composite
def analyses(draw):
    """A function that builds the same analysis anew, with each value in one of its disguises."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    text = one_of(as_member, str, np.str_, Text)
    kind = one_of(with_further_field, as_subclass, lambda base: base)
    whole, real = one_of(np.int16, int, np.uint64), one_of(np.float32, float, Fraction)
    listed, mapping = one_of(iter, list, tuple), one_of(MappingProxyType, dict)
    name, is_study = one_of(*NAMES), draw(st.booleans())
    v2 = one_of(([0.07, nan], [0.002, nan]), np.int8(2), (np.array([0.05, 0.06]), 0))
    choices = {
        "midrapidity": one_of(-0.0, real(0.25)),
        "fit_within": one_of(None, (-inf, 0.8), np.array([-1, 1])),
        "average_classes": one_of(False, True, np.array([0, 100])),
        "correct_acceptance": one_of(np.True_, 0),
    }
    pass_kind = one_of("strata", "plain", "grid")
    weight = one_of(text("pt"), real(0.5), lambda p: p.pt + 1)

    def build():
        y = hist.axis.Regular(2, -1, 1, name=text("y"), label=text(name))
        pt = hist.axis.Variable([0, 0.5, inf], name=text("pt"))
        keywords = {
            "strata": {"strata": listed([text("run")])},
            "plain": {"rotate": np.True_, "cumulants": listed([np.array([2, 2, -2, -2, 1, -1])])},
            "grid": {"multiplicity": whole(20), "r0": listed([np.float32(0.5), 1])},
        }[pass_kind]
        subevents = {
            text(f"{name} back"): kind(dirflow.Subevent)(lambda p: p.y < -0.3, w1=text("y")),
            text("front"): kind(dirflow.Subevent)(lambda p: p.y > 0.3, particles=text("Track")),
            text("vector"): kind(dirflow.QVector)(text("qx"), text("qy"), whole(1), sign=real(1)),
            text("plane"): kind(dirflow.Plane)(text("reaction_plane"), sign=np.int8(-1)),
        }
        sides = text(f"{name} back"), text("front")
        methods = {
            text(name): kind(dirflow.ScalarProduct)(
                text("vector"), sides[0], harmonic=whole(1), up_to=whole(3)
            ),
            text("x"): kind(dirflow.ScalarProduct)(*sides, component=text("x")),
            text("gap"): kind(dirflow.ThreeParticle)(*sides, text("reference"), symmetric=np.True_),
            text("true"): kind(dirflow.ReactionPlane)(text("reaction_plane"), up_to=real(4)),
        }
        extraction = kind(dirflow.Extraction)(
            pickle.loads(pickle.dumps(v2)), text("true"), errors=text("jackknife"), **choices
        )
        processor = dirflow.DirectedFlowProcessor(
            text("Track"),
            w1=text("y"),
            particle_weight=weight,
            weighting=text("events"),
            centrality=hist.axis.Variable([0, 40, 100], name=text("centrality")),
            spectra=mapping(
                {text(name): kind(dirflow.Spectrum)(y, pt, w1=weight, orders=listed([whole(2)]))}
            ),
            subevents=mapping(subevents),
            methods=mapping(methods),
            correlations={text(name): listed([(text(name), whole(1)), (text("plane"), -1)])},
            subsamples=whole(3),
            seed=np.uint64(2**64 - 1),
            extraction=extraction,
            **keywords,
        )
        if is_study:
            return dirflow.Systematics(processor, {text(name): [{text("w2"): text("pt")}]})
        return processor

    return build, text(name)


@pytest.mark.slow
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(analyses())
@expecting(
    "asymmetric-sides",
    "imprecise-v2",
    "low-resolution",
    "needs-calibration",
    "no-real-root",
    "no-v2",
    "no-value",
    "nonflow-in-v2",
    "overlapping-subevents",
    "weak-flow",
)
def test_any_accepted_keywords_are_stored_and_merged(tmp_path_factory, analysis):
    build, name = analysis
    processor, other = build(), cloudpickle.loads(cloudpickle.dumps(build()))
    out = processor.postprocess(processor.process(EVENTS))
    path = tmp_path_factory.mktemp("stored") / "out"
    dirflow.save(out, path)
    own, again = out["events"], other.postprocess(other.process(EVENTS))
    for copy in (dirflow.load(path), pickle.loads(pickle.dumps(out))):
        assert copy["events"]["sums"] == own["sums"]
        assert copy["events"]["result"].extraction == own["result"].extraction
        merged = accumulate([copy, again])["events"]
        assert merged["sums"] == own["sums"] + own["sums"]
        if systematics := merged.get("systematics"):
            (varied,) = systematics.results[name]
            assert varied.sums.settings["strata"] == own["sums"].settings["strata"]
    assert_same(copy["events"]["result"], own["result"], rtol=0)
    folded = own["result"].flow_along(name, "pt", 2, name)
    assert np.isfinite(folded.value).any()
    if processor.needs_calibration:
        assert other.calibrated(path).process(EVENTS)["events"]["cutflow"]["events_used"] > 0


def test_a_subclass_that_measures_something_else_is_refused():
    class Halved(dirflow.ScalarProduct):
        def formula(self, algebra):
            algebra.define(1, self.a, algebra.one / 2)

    with pytest.raises(TypeError, match=r"'SP' is a Halved, which replaces \['formula'\]"):
        flow(subevents=GAPS, methods={"SP": Halved("back", "front")})


def test_extractions_with_nan_are_equal_unless_they_differ():
    first, second = (dirflow.Extraction(v2=([0.07, float("nan")], 0.002)) for _ in range(2))
    assert len({first, second}) == 1
    assert first != dirflow.Extraction(v2=([nan, 0.07], 0.002))


@pytest.mark.parametrize("kind", ["dirflow", "coffea"])
@expecting("asymmetric-sides", "no-real-root", "nonflow-in-v2", "weak-flow")
def test_what_format_7_stored_of_subclasses_and_enumerations_opens(kind):
    """Release 0.2.0 wrote these files, and could not open them."""
    load = dirflow.load if kind == "dirflow" else coffea.util.load
    stored = load(str(ROOT / f"tests/data/format-7-subclasses.{kind}"))["events"]["result"]
    expected = measure(
        EVENTS,
        spectra={
            "protons": dirflow.Spectrum(hist.axis.Regular(2, -1, 1, name="y"), select=protons)
        },
        subevents=GAPS,
        methods={
            "SP": dirflow.ScalarProduct("back", "front"),
            "gap": dirflow.ThreeParticle("back", "front", "mid", symmetric=True),
        },
        subsamples=2,
        acceptance_axes=[],
        extraction=dirflow.Extraction(v2=2),
    )
    assert len(estimates(stored)) > 20
    assert_same(stored, expected)
    assert (stored + expected).events == 2 * expected.events
