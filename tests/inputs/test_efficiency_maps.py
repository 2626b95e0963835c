"""`efficiency_weights`: what it reads, what it does outside a map, and what it cures."""

import gzip
import json
import pickle

import awkward as ak
import boost_histogram
import correctionlib
import correctionlib.schemav2
import hist
import numpy as np
import pytest
import uproot
from helpers import (
    CENTRALITY,
    PT,
    ROOT,
    Y,
    assert_agrees,
    expecting,
    finish,
    flow,
    protons,
    run,
    write_tree,
)

import coffea_dirflow as dirflow
from coffea_dirflow import efficiency_weights
from coffea_dirflow.toy import Hole, Species, Toy

MAPS = str(ROOT / "tests/data/efficiency-maps.root")
NAN = np.nan
EDGES = {"pt": [0.2, 0.5, 1, 2], "eta": [-1, 0, 1], "centrality": [0, 30, 80]}


def weights_at(weights, **fields):
    tracks = ak.zip({"phi": 0.0} | {name: [list(x)] for name, x in fields.items()})
    return weights(tracks)[0].to_numpy()


def table(size):
    """As tests/support/write_efficiency_maps.py fills it."""
    indices = np.indices([len(x) - 1 for x in EDGES.values()][:size]) + 1
    values = np.tensordot(np.arange(1, size + 1), indices, 1) / 20
    values.flat[0] = 0
    return values


def as_hist(size):
    axes = [hist.axis.Variable(x, name=name) for name, x in EDGES.items()][:size]
    histogram = hist.Hist(*axes, storage="weight")
    histogram.values(flow=True)[...] = 0.9
    histogram.values()[...] = table(size)
    return histogram


def as_json(size, flow="clamp"):
    names, edges = list(EDGES)[:size], list(EDGES.values())[:size]
    data = {"nodetype": "multibinning", "inputs": names, "flow": flow}
    data |= {"edges": [list(map(float, x)) for x in edges], "content": table(size).ravel().tolist()}
    return correction_set([(name, "real") for name in names], data)


def correction_set(inputs, data):
    inputs = [{"name": name, "type": kind} for name, kind in inputs]
    output = {"name": "efficiency", "type": "real"}
    correction = {"name": "tracking", "version": 1, "inputs": inputs, "output": output}
    return json.dumps({"schema_version": 2, "corrections": [correction | {"data": data}]})


def in_json_file(size, folder):
    (folder / "maps.json.gz").write_bytes(gzip.compress(as_json(size).encode()))
    return f"{folder}/maps.json.gz:tracking"


def evaluator(text):
    return correctionlib.CorrectionSet.from_string(text)["tracking"]


SOURCES = {
    "hist": lambda size, _: as_hist(size),
    "boost": lambda size, _: boost_histogram.Histogram(as_hist(size)),
    "TH": lambda size, _: uproot.open(MAPS)[f"ratio{size}"],
    "TH by name": lambda size, _: f"{MAPS}:ratio{size}",
    "TEfficiency": lambda size, _: f"{MAPS}:efficiency{size}",
    "Bayesian TEfficiency": lambda size, _: uproot.open(MAPS)[f"bayesian{size}"],
    "correction that clamps": lambda size, _: evaluator(as_json(size)),
    "correction that raises": lambda size, _: evaluator(as_json(size, "error")),
    "schema": lambda size, _: correctionlib.schemav2.CorrectionSet.model_validate_json(
        as_json(size)
    ).corrections[0],
    "JSON by name": in_json_file,
}


@pytest.mark.parametrize("outside", ["omit", "nearest"])
@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("source", SOURCES)
def test_each_kind_of_map_against_a_loop(source, size, outside, tmp_path):
    rng, names = np.random.default_rng(1), list(EDGES)[:size]
    choices = {x: [*EDGES[x], *np.add(EDGES[x], 0.1), -5, NAN, np.inf] for x in names}
    fields = {name: rng.choice(x, 2000) for name, x in choices.items()}
    expected = []
    for point in zip(*fields.values(), strict=True):
        bins = [
            sum(x >= edge for edge in EDGES[name]) - 1 for name, x in zip(names, point, strict=True)
        ]
        nearest = np.clip(bins, 0, np.array(table(size).shape) - 1)
        is_known = not np.isnan(point).any() and (outside == "nearest" or all(nearest == bins))
        expected.append(1 / (table(size)[tuple(nearest)] or NAN) if is_known else NAN)
    weights = efficiency_weights(SOURCES[source](size, tmp_path), names, outside=outside)
    weights = pickle.loads(pickle.dumps(weights))
    assert 50 < np.isfinite(expected).sum() < 1900
    np.testing.assert_allclose(weights_at(weights, **fields), expected, 1e-7)


@pytest.mark.parametrize("name", ["labelled", "profile"])
def test_labels_and_profiles_of_root(name):
    found = weights_at(efficiency_weights(f"{MAPS}:{name}", "c"), c=[0, 39.9, 40, 80])
    np.testing.assert_allclose(found, [2, 2, 1.25, NAN])


def test_whole_numbers_fall_where_they_were_filled(tmp_path):
    """hist puts 29 into the bin from 28 to 29 of this axis, and ROOT into the next."""
    histogram = hist.Hist(hist.axis.Regular(100, 0, 100), data=1 / np.arange(1, 101))
    with uproot.recreate(tmp_path / "a.root") as file:
        file["folder/map"] = histogram
    numbers = np.arange(100)
    of_root = efficiency_weights(f"{tmp_path}/a.root:folder/map", "n")
    np.testing.assert_allclose(weights_at(of_root, n=numbers), numbers + 1)
    of_hist = weights_at(efficiency_weights(histogram, "n"), n=numbers)
    np.testing.assert_allclose(of_hist, histogram.axes[0].index(numbers) + 1)


def test_no_weight_is_infinite_or_negative():
    values = np.array([0, -0.1, NAN, np.inf, 1e-320, 0.5])
    weights = efficiency_weights(hist.Hist(hist.axis.Integer(0, 6), data=values), "n")
    np.testing.assert_array_equal(weights_at(weights, n=range(6)), [NAN] * 5 + [2])


@pytest.mark.parametrize("outside", ["omit", "nearest"])
def test_a_map_for_each_species(outside):
    by_pt = {2212: as_hist(1), -211: f"{MAPS}:efficiency1"}
    codes = hist.axis.IntCategory([2212, -211], growth=True)
    in_one = hist.Hist(codes, as_hist(1).axes[0], data=np.array([table(1)] * 2))
    binning = json.loads(as_json(1))["corrections"][0]["data"]
    species = {"nodetype": "category", "input": "pdg"}
    species["content"] = [{"key": key, "value": binning} for key in by_pt]
    choice = {
        "nodetype": "category",
        "input": "cuts",
        "content": [{"key": "tight", "value": species}],
    }
    text = correction_set([("cuts", "string"), ("pdg", "int"), ("pt", "real")], choice)
    for source, first in (
        (by_pt, []),
        (in_one, []),
        (evaluator(text), ["tight"]),
        ({True: by_pt}, [lambda p: p.pt > 0]),
    ):
        weights = efficiency_weights(source, [*first, "pdg", "pt"], outside=outside)
        found = weights_at(weights, pdg=[2212, -211, 211, 2212, NAN], pt=[0.6, 1.5, 0.6, 3, 1])
        beyond = 20 / 3 if outside == "nearest" else NAN
        np.testing.assert_allclose(found, [10, 20 / 3, NAN, beyond, NAN])


@pytest.mark.parametrize("outside", ["omit", "nearest"])
def test_phi_is_turned_into_the_map(outside):
    histogram = hist.Hist(hist.axis.Regular(2, 0, 2 * np.pi), data=np.array([0.5, 0.25]))
    data = {"nodetype": "binning", "input": "phi", "content": [0.5, 0.25], "flow": "error"}
    data["edges"] = {"n": 2, "low": 0.0, "high": 2 * np.pi}
    for source in (histogram, evaluator(correction_set([("phi", "real")], data))):
        weights = efficiency_weights(source, "phi", outside=outside)
        assert weights_at(weights, phi=[1, -1, -4, 7]).tolist() == [2, 4, 2, 2]


@pytest.mark.parametrize(
    ("source", "columns", "message"),
    [
        (MAPS, "pt", "has no map '': give 'FILE:NAME', with a name from efficiency1, "),
        (f"{MAPS}:protons", "pt", "has no map 'protons'"),
        (f"{MAPS}:curve", "pt", "got a TF1 as its map: give a hist"),
        (f"{MAPS}:ratio2", "pt", r"has 2 axes, but gets the columns \('pt',\)"),
        (f"{ROOT}/README.md:a", "pt", "is no ROOT file and no JSON"),
        ("nowhere.root:a", "pt", "No such file.*nowhere.root"),
        (as_hist(2), ("eta", "pt"), "in the order of the axes"),
        (evaluator(as_json(2)), ("eta", "pt"), "in the order of the axes"),
        (correctionlib.CorrectionSet.from_string(as_json(1)), "pt", "give it one correction"),
        ({2212: as_hist(2)}, ("pt", "eta"), "one for each level of a dict"),
        ({"protons": as_hist(1)}, ("pdg", "pt"), "keys must be numbers"),
        (hist.Hist(PT), "pt", "no bin above 0"),
        (hist.Hist(hist.axis.StrCategory(["p"])), "name", "text categories"),
        (np.ones(3), "pt", "got a ndarray"),
        (f"{MAPS}:ratio2", {"pt", "eta"}, "has no order"),
        (as_hist(1), [None], "is no column"),
    ],
)
def test_mistakes_are_named(source, columns, message):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        efficiency_weights(source, columns)


def test_missing_columns_are_named(events):
    weights = efficiency_weights(f"{MAPS}:ratio1", "centralty")
    with pytest.raises(ValueError, match=r"no field 'centralty'. Did you mean 'centrality'"):
        flow(particle_weight=weights).process(events)
    with pytest.raises(ValueError, match="use the weights as particle_weight="):
        weights(events.Track)
    with pytest.raises(ValueError, match="outside='clamp' is not a choice"):
        efficiency_weights(as_hist(1), "pt", outside="clamp")


def test_a_map_of_weights_is_noticed():
    with pytest.warns(dirflow.FlowWarning, match=r"median of 1.6.*give their inverse") as caught:
        efficiency_weights(hist.Hist(PT, data=np.array([2, 1.6, 1.3])), "pt")
    assert caught[0].message.code == "efficiency-above-one"
    assert caught[0].filename == __file__
    efficiency_weights(hist.Hist(PT, data=np.array([0.7, 1, 1.2])), "pt")


def uniform(*axes):
    histogram = hist.Hist(*axes)
    histogram.values()[...] = 0.8
    return efficiency_weights(histogram, histogram.axes.name)


@pytest.mark.parametrize("wrapped", [False, True])
def test_particles_outside_the_map_are_counted_and_warned_of(events, wrapped):
    weights = uniform(hist.axis.Variable([0.2, 2], name="pt"))
    column = (lambda p: 2 * weights(p)) if wrapped else weights
    outside = ak.sum((events.Track.pt < 0.2) | (events.Track.pt >= 2))
    text = f"{outside:,} selected particles.*outside its efficiency map.*a Hist by pt from 0.2 to 2"
    with pytest.warns(dirflow.FlowWarning, match=text):
        found = finish(flow(particle_weight=column), events)["result"]
    inside = flow(reference=lambda p: (p.pt >= 0.2) & (p.pt < 2))
    assert found.c3.value == pytest.approx(finish(inside, events)["result"].c3.value, rel=1e-10)


@pytest.mark.parametrize("is_own", [False, True])
def test_a_map_need_not_reach_beyond_the_analysis(events, is_own):
    classes = hist.axis.Variable([0, 40], name="centrality")
    weights = uniform(classes, hist.axis.Variable([0.2, 2], name="pt"))

    def analysis(low):
        pt = hist.axis.Variable([low, 2], name="pt")
        own = weights if is_own else None
        return flow(
            reference=lambda p: (p.pt > 0.3) & (p.pt < 2),
            particle_weight=weights,
            centrality=classes,
            spectra={"p": dirflow.Spectrum(Y, pt, select=protons, particle_weight=own)},
        )

    assert finish(analysis(0.2), events)["result"].warnings == ()
    tracks = events.Track[events.centrality < 40]
    lost = ak.sum(protons(tracks) & (tracks.pt >= 0.1) & (tracks.pt < 0.2))
    with pytest.warns(dirflow.FlowWarning, match=f"Left out: {lost:,} "):
        finish(analysis(0.1), events)


def test_checkpoints_and_reports_notice_a_changed_map(files, tmp_path):
    checkpointer = dirflow.Checkpointer(tmp_path / "checkpoints")

    def measured(soft, **options):
        with uproot.recreate(tmp_path / "maps.root") as file:
            file["all"] = hist.Hist(PT, data=np.array([soft, 0.7, 0.9]))
        weights = efficiency_weights(f"{tmp_path}/maps.root:all", "pt", outside="nearest")
        out = run(flow(particle_weight=weights), files[:1], **options)["events"]
        stored = len([x for x in (tmp_path / "checkpoints").rglob("*") if x.is_file()])
        return out["result"].c3.value, out["sums"].definition.sources, stored

    first, again, changed = (measured(x, checkpointer=checkpointer) for x in (0.5, 0.5, 0.4))
    assert first == again
    assert changed[0] == measured(0.4)[0] != first[0]
    assert changed[1] != first[1]
    assert "maps.root:all' by pt from 0 to 3" in changed[1]["particle_weight"][0]


def efficiency_of(pdg, centrality, pt):
    return np.where(pdg == 2212, 1, 0.8) * np.where(
        pt < 0.8, np.where(centrality < 30, 0.3, 0.6), 1
    )


@pytest.mark.slow
@expecting("flow-leak", "acceptance-remainder")
def test_it_restores_the_flow_also_with_flattening(tmp_path, two_workers):
    def v1(y, pt):
        return y * np.where(pt < 0.8, 0.08, 0.24)

    species = [Species(code, v1=v1, v2=0.14, mean_pt=0.8) for code in (2212, 211)]
    toy = Toy(species, 300, holes=[Hole((0, 1), y=(0, 1), efficiency=0.4)])
    events = toy.generate(16_000, seed=1)
    true_slope = ak.mean(0.08 + 0.16 * (events.Track.pt >= 0.8))
    counts = ak.num(events.Track)
    tracks, centrality = ak.flatten(events.Track), np.repeat(events.centrality, counts)
    chance = efficiency_of(*map(ak.to_numpy, (tracks.pdg, centrality, tracks.pt)))
    events["Track"] = events.Track[
        ak.unflatten(np.random.default_rng(2).random(len(chance)) < chance, counts)
    ]
    columns = {f"Track_{name}": events.Track[name] for name in ("phi", "pt", "y", "pdg")}
    file = write_tree(tmp_path / "a.root", centrality=events.centrality, **columns)

    centres = np.meshgrid(CENTRALITY.centers, PT.centers, indexing="ij")
    maps = {x: hist.Hist(CENTRALITY, PT, data=efficiency_of(x, *centres)) for x in (2212, 211)}
    efficiency = efficiency_weights(maps, ("pdg", "centrality", "pt"), outside="nearest")

    def measured(weight):
        spectra = {"p": dirflow.Spectrum(Y, select=protons)}
        analysis = flow(centrality=CENTRALITY, spectra=spectra, particle_weight=weight)
        out = run(analysis, [file], two_workers, chunksize=8000)["events"]
        return out, out["result"].slopes["p"][3].slope

    _, uncorrected = measured(1)
    assert np.all(uncorrected.value - true_slope > 5 * uncorrected.error)
    first, _ = measured(efficiency)
    flat = dirflow.flattening_weights(first["acceptance"], by="y", harmonics=4)
    second, slope = measured(lambda p: efficiency(p) * flat(p))
    assert_agrees(slope, true_slope, 0.03)
    assert np.abs(first["result"].acceptance.a[1]).min() > 0.04
    assert np.abs(second["result"].acceptance.a[1]).max() < 0.003
