"""Warnings are texts that also say, as data, what they are about."""

import copy
import json
import pickle
import re
import warnings

import awkward as ak
import hist
import pytest
import yaml
from helpers import GAPS, ROOT, Y, expecting, finish, flow

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, FlowResult, FlowWarning, Spectrum
from coffea_dirflow.definitions.flow_warning import CODES
from coffea_dirflow.toy import Species, Toy

CLASSES = hist.axis.Variable([0, 40, 79, 80, 90], name="centrality")


@pytest.fixture(scope="module")
def events():
    return Toy([Species(211, v1=lambda y, pt: 0.2 * y, v2=0.1)], 200).generate(4000, seed=2)


@pytest.fixture(scope="module")
def sums(events):
    """The third class has few events, and the fourth none. The first lacks the spectrum "late"."""

    def with_lateness(events):
        return ak.with_field(events, events.centrality > 40, ("Track", "late"))

    spectra = {"all": Spectrum(Y), "late": Spectrum(Y, select="late")}
    analysis = flow(prepare=with_lateness, centrality=CLASSES, spectra=spectra)
    return analysis.process(events)["events"]["sums"]


def subjects(found):
    return {(x.code, x.classes, x.spectrum) for x in found}


def test_a_warning_knows_its_code_classes_and_spectrum(sums):
    found = FlowResult(sums, Extraction(v2=2)).warnings
    assert subjects(found) == {
        ("empty-spectrum", (0,), "late"),
        ("few-events", (2,), None),
        ("no-events", (3,), None),
    }
    assert "centrality 80 to 90: There is no result: no events in this class." in found


def test_classes_are_those_of_an_averaged_result(sums):
    found = FlowResult(sums, Extraction(v2=2, average_classes=[0, 40, 80])).warnings
    classes = {x.code: x.classes for x in found}
    assert classes == {"empty-spectrum": (0,), "few-events": (1,), "no-events": ()}


def test_a_bad_fit_names_its_classes_and_spectrum(sums):
    result = FlowResult(sums.merge_classes([0, 40, 79]), Extraction(midrapidity=0.5))
    bad_fits = (x for x in result.warnings if x.code == "bad-fit")
    assert subjects(bad_fits) == {("bad-fit", (0, 1), "all"), ("bad-fit", (1,), "late")}


def test_methods_are_named(events):
    methods = {name: dirflow.ScalarProduct("back", "reference") for name in ("one", "two")}
    sums = flow(subevents=GAPS, methods=methods).process(events)["events"]["sums"]
    (found,) = (x for x in FlowResult(sums, Extraction()).warnings if "overlap" in x.code)
    assert (found.names, found.classes) == (("one", "two"), (0,))


def test_the_issued_warnings_have_the_same_data(sums):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = dirflow.extract(sums, Extraction(v2=2))
        flow(extraction=Extraction(v2=2)).postprocess({"AuAu": {"sums": sums}})
    texts = [*result.warnings, *(f"AuAu: {x}" for x in result.warnings)]
    assert [str(x.message) for x in caught] == texts
    assert subjects(x.message for x in caught) == subjects(result.warnings)
    assert {x.filename for x in caught} == {__file__}


def test_the_category_is_flow_warning_itself_unless_a_filter_names_the_code(sums):
    """Released programs pick what they have recorded by `category is FlowWarning`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("always", FlowWarning["no-events"])
        dirflow.extract(sums, Extraction(v2=2))
    assert {x.message.code: x.category for x in caught} == {
        "empty-spectrum": FlowWarning,
        "few-events": FlowWarning,
        "no-events": FlowWarning["no-events"],
    }


def test_one_code_can_be_made_an_error(sums):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FlowWarning)
        warnings.simplefilter("error", FlowWarning["no-events"])
        with pytest.raises(FlowWarning["no-events"], match="no events in this class"):
            dirflow.extract(sums, Extraction(v2=2))


def test_a_filter_takes_one_code_or_all(sums):
    def issued(ignored):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", ignored)
            dirflow.extract(sums, Extraction(v2=2))
        return {x.message.code for x in caught}

    assert issued(FlowWarning["few-events"]) == {"empty-spectrum", "no-events"}
    assert issued(FlowWarning) == set()
    with pytest.raises(ValueError, match=r"'few_events'\. Did you mean 'few-events'"):
        FlowWarning["few_events"]


def test_warnings_stay_texts_and_travel(sums):
    text = FlowResult(sums, Extraction(v2=2)).warnings[0]
    assert json.loads(json.dumps(text)) == text == "".join(text)
    assert yaml.safe_dump([text]) == yaml.dump([text]) == yaml.safe_dump([str(text)])
    assert str(FlowWarning("my own")) == "my own"
    for original in (text, FlowWarning[text.code](text)):
        for twin in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
            assert (type(twin), str(twin), vars(twin)) == (type(original), text, vars(text))


@expecting("few-events")
def test_a_variation_passes_on_only_what_the_nominal_lacks(events):
    def thinned(low):
        return {"prepare": lambda e: e[(e.centrality < low) | (ak.local_index(e, 0) % 8 == 0)]}

    classes = hist.axis.Variable([0, 35, 75, 80], name="centrality")
    nominal = flow(centrality=classes, extraction=Extraction(v2=(0.06, 0)))
    study = dirflow.Systematics(nominal, {"same class": [thinned(77)], "other": [thinned(35)]})
    out = finish(study, events)
    assert subjects(out["result"].warnings) == {("few-events", (2,), None)}
    (passed_on,) = out["systematics"].warnings
    assert (passed_on.code, passed_on.classes) == ("few-events", (1,))
    assert passed_on.startswith("In the variation 'other': centrality 35 to 75: Too few")


def test_each_code_is_in_use_and_in_the_manual():
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([a-z0-9-]+)` \|[^|]+\|[^|]+\|$", page, re.M)
    assert sorted(listed) == sorted(CODES)
    files = (x for x in (ROOT / "src").rglob("*.py") if x.name != "flow_warning.py")
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    assert [code for code in CODES if f'"{code}"' not in source] == []
