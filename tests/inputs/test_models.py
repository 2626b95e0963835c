"""Each reader gives what its real sample holds, and what was written in its format."""

import bz2
import gzip
import lzma
import re
import struct
import sys
import tracemalloc
from pathlib import Path

import awkward as ak
import model_files as writers
import numpy as np
import pytest
import uproot
from helpers import flow, sample, write_tree
from model_files import (
    UNIGEN_DIALECTS,
    WRITERS,
    assert_equal,
    joined,
    read,
    text_of,
    toy_events,
    written,
)
from particle import PDGID

import coffea_dirflow as dirflow
from coffea_dirflow.models import lines
from coffea_dirflow.models.formats import unigen
from coffea_dirflow.models.formats.unigen_beams import Beams
from coffea_dirflow.models.formats.urqmd_species import CODES

EVENTS = toy_events(6, 12, fixed=False)
EVENTS[2:2] = [EVENTS[0]._replace(particles=[])]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events"


def counted_by_hand(name, starts_event, is_particle, momentum):
    events = []
    for fields in map(str.split, Path(sample(name)).read_text().splitlines()):
        if starts_event(fields):
            events.append([])
        elif is_particle(fields):
            events[-1].append([float(x) for x in fields[momentum : momentum + 3]])
    return events


SAMPLES = {
    "particle_lists.oscar": (lambda x: "out" in x, lambda x: len(x) == 12 and x[0] != "#", 6),
    "particle_lists_extended.oscar": (lambda x: "out" in x, lambda x: x[0] == "200", 6),
    "test_jetscape.dat": (lambda x: "Event" in x, lambda x: x[0] != "#", 4),
    "ampt.dat": (lambda x: len(x) == 10, lambda x: len(x) == 9, 1),
    "jam_phase_10events.dat": (lambda x: len(x) == 9, lambda x: len(x) == 13, 4),
    "eposlhc_large.hepmc": (lambda x: x[0] == "E", lambda x: x[0] == "P" and x[-1] == "1", 4),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_against_a_direct_count(name):
    expected, tracks = counted_by_hand(name, *SAMPLES[name]), read(sample(name)).Track
    assert ak.num(tracks).tolist() == list(map(len, expected))
    sums = np.array([ak.sum(tracks[x], axis=1) for x in ("px", "py", "pz")]).T
    np.testing.assert_allclose(sums, [np.sum(x, axis=0) for x in expected], 1e-12, 1e-9)


def test_what_the_samples_say_of_their_events():
    smash = read(sample("particle_lists_extended.oscar"))
    assert smash.b.tolist() == [0, 1, 2, 3, 4]
    assert smash.Track.spectator[0, :5].tolist() == [True, False, False, True, False]
    ampt = read(sample("ampt.dat"))
    assert ampt.b.tolist() == [12.8482, 5.3948]
    assert ak.sum(ampt.Track.spectator) == ak.sum(np.isnan(ampt.Track.phi)) == 476
    jam = read(sample("jam_phase_10events.dat"))
    # The file's own counts of participants, among the nucleons and charges of Au+Au.
    participants = 2 * 197 - ak.sum(jam.Track.spectator, axis=1)
    assert participants.tolist() == [190, 386, 330, 373, 368, 363, 375, 345, 203, 316]
    assert ak.sum(jam.Track.charge, axis=1).tolist() == [2 * 79] * 10
    epos = read(sample("eposlhc_large.hepmc"))[0]
    assert np.isnan([epos.b, epos.reaction_plane]).all()
    assert (epos.weight, epos.midrapidity, ak.sum(epos.Track.charge)) == (1, 0, 9)


def test_the_unigen_sample_holds_the_events_of_the_jam_sample():
    found, expected = read(sample("unigen_JAM2.root")), read(sample("jam_phase_10events.dat"))
    assert found.Track.pdg.tolist() == expected.Track.pdg.tolist()
    np.testing.assert_allclose(found.b, expected.b, 1e-7)
    for name in ("px", "py", "pz", "E"):
        np.testing.assert_allclose(*(ak.flatten(x.Track[name]) for x in (found, expected)), 1e-7)


@pytest.mark.parametrize("name", WRITERS)
def test_written_events_come_back(path, name):
    found = read(written(path, text_of(name, EVENTS)))
    assert ak.num(found.Track).tolist() == [len(x.particles) for x in EVENTS]
    for field, default in {"b": np.nan, "reaction_plane": 0, "weight": 1}.items():
        expected = [getattr(x, field) if field in WRITERS[name][1] else default for x in EVENTS]
        np.testing.assert_allclose(found[field], expected, 1e-12)
    tracks = ak.flatten(found.Track)
    px, py, pz, energy, *labels, _ = np.array([p for x in EVENTS for p in x.particles]).T
    assert [tracks[x].tolist() for x in ("pdg", "charge", "spectator")] == np.array(labels).tolist()
    digits = 1e-3 if name == "ampt" else 1e-5
    np.testing.assert_allclose(
        [tracks[x] for x in ("px", "py", "pz", "E")], [px, py, pz, energy], 0, digits
    )

    px, py, pz, energy = (tracks[x].to_numpy() for x in ("px", "py", "pz", "E"))
    pt, momentum = np.hypot(px, py), np.sqrt(px**2 + py**2 + pz**2)
    with np.errstate(divide="ignore"):
        eta = np.log((momentum + pz) / (momentum - pz)) / 2
    derived = pt, np.where(pt > 0, np.arctan2(py, px), np.nan), eta
    derived += (np.log((energy + pz) / (energy - pz)) / 2,)
    np.testing.assert_allclose([tracks[x] for x in ("pt", "phi", "eta", "y")], derived, 1e-9)


def particle_lines(text, change):
    return re.sub(r"(?m)^ *-?[\d.E+]+( +[-+\d.eE]+){6,}$", lambda x: change(x[0]), text)


ORDINARY = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "two gzip members": lambda text: b"".join(
        gzip.compress(x.encode()) for x in (text[:999], text[999:])
    ),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "a byte-order mark": lambda text: "\ufeff" + text,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \t\n\n"),
    "tabs and trailing blanks": lambda text: text.replace(" ", " \t").replace("\n", " \n"),
    "no last line end": lambda text: text[:-1],
    "D exponents": lambda text: re.sub(r"(?<=\d)[eE](?=[-+]\d\d)", "D", text),
}


@pytest.mark.parametrize("form", ORDINARY)
@pytest.mark.parametrize("name", WRITERS)
def test_ordinary_forms(path, name, form):
    expected = read(written(path, text := text_of(name, EVENTS)))
    assert_equal(read(written(path, ORDINARY[form](text))), expected)


@pytest.mark.parametrize("name", [x for x in WRITERS if "hepmc" not in x])
def test_further_columns(path, name):
    expected = read(written(path, text := text_of(name, EVENTS)))
    widths = {len(x.split()) for x in text.splitlines()[-3:-1]}
    wider = particle_lines(text, lambda x: x + " 7 0.5 label" * (len(x.split()) in widths))
    assert wider.count("label") == ak.sum(ak.num(expected.Track))
    assert_equal(read(written(path, wider)), expected)


@pytest.mark.parametrize(
    "names",
    [
        *([x, x] for x in ("ampt", "jam", "jetscape", "osc1997", "osc1999", "phsd")),
        ["oscar", "oscar extended"],
        ["urqmd 14", "urqmd 13", "urqmd 4.0"],
        ["hepmc 2", "hepmc 3"],
    ],
    ids=str,
)
def test_concatenated_files(path, names):
    texts = ["\ufeff" + text_of(name, EVENTS[k:]) for k, name in enumerate(names)]
    expected = ak.concatenate([read(written(path, text)) for text in texts])
    assert_equal(read(written(path, "".join(texts))), expected)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("size", [301, 1000])
def test_blocks_may_end_anywhere(path, monkeypatch, name, size):
    expected = read(written(path, text_of(name, EVENTS)))
    monkeypatch.setattr(lines, "_BLOCK_BYTES", size)
    assert_equal(read(path), expected)


def test_number_forms(path):
    forms = {"+1.5": 1.5, ".5": 0.5, "-.25E+01": -2.5, "5.": 5, "1d2": 100, "1.5Q-1": 0.15}
    forms |= {"0.125-101": 0.125e-101, "0.5+100": 0.5e100, "1e-400": 0, "00012": 12}
    forms |= {"0." + "0" * 30 + "25": 25e-32, "1" + "0" * 25: 1e25}
    rng = np.random.default_rng(0)
    numbers = (
        rng.uniform(1, 9, 3000) * rng.choice([-1, 1], 3000) * 10.0 ** rng.integers(-7, 8, 3000)
    )
    short = {text: float(text) for x in numbers for text in (f"{x:.9g}", f"{x:.14e}", f"{x:.3f}")}
    long = {f"{x:.20e}": x for x in numbers}
    for expected, rtol in ((forms, 3e-16), (short, 0), (long, 3e-16)):
        rows = "".join(f"211 1.0-2.0 {x} 0.14 ******** nan -inf .1E+05\n" for x in expected)
        (tracks,) = read(written(path, f"1 1 {len(expected)} 1.0D1\n{rows}")).Track
        np.testing.assert_allclose(tracks.pz, list(expected.values()), rtol)
        assert (tracks.px[0], tracks.py[0]) == (1, -2)


def test_oscar_keeps_the_last_time_of_each_ensemble(path):
    opening, _, _ = writers.oscar([])
    expected, text = read(written(path, text_of("oscar", EVENTS[:4]))), opening
    for number in (0, 1):
        own = {f"{number} ensemble {k}": EVENTS[2 * number + k] for k in (0, 1)}
        for kind in ("in", "out"):
            text += "".join(writers.oscar_block(x, kind, EVENTS[5].particles) for x in own)
        for label, event in own.items():
            text += writers.oscar_block(label, "out", event.particles)
            text += writers.oscar_end(label, event)
    assert_equal(read(written(path, text)), expected)


def test_oscar_columns_go_by_name_and_unit(path):
    text = "#!ASCII particle_lists pdg pz py px\n# Units: none MeV MeV MeV\n"
    text += "# event 0 end 0 impact 15.0 scattering_projectile_target no\n"
    text += "# event 1 out 2\n-321 0 400 300\n1000020040 0 0 0\n# event 1 end 0\n"
    events = read(written(path, text))
    np.testing.assert_array_equal(events.b, [15, np.nan])
    assert events.Track.charge.tolist() == [[], [-1, 2]]
    assert events.Track.spectator.tolist() == [[], [False, True]]
    np.testing.assert_allclose(events.Track.E[1], [np.hypot(0.5, 0.4937), 3.728], 1e-3)


@pytest.mark.parametrize("name", ["oscar extended", "urqmd 14", "jam"])
def test_spectators_are_the_nucleons_that_never_collided(path, name):
    moving = [p._replace(spectator=k % 2 == 0) for k, p in enumerate(EVENTS[0].particles[2:])]
    (tracks,) = read(written(path, text_of(name, [EVENTS[0]._replace(particles=moving)]))).Track
    assert tracks.spectator.tolist() == [p.spectator and p.pdg == 2212 for p in moving]
    assert 0 < ak.sum(tracks.spectator) < sum(p.spectator for p in moving)


def test_urqmd_keeps_the_last_time(path):
    expected = read(written(path, text_of("urqmd 14", EVENTS)))
    early = writers.urqmd_block(EVENTS[0].particles[:5], time=100)
    texts = [
        writers.urqmd_header(k, x) + early + writers.urqmd_block(x.particles)
        for k, x in enumerate(EVENTS)
    ]
    assert_equal(read(written(path, "".join(texts))), expected)
    unfinished = writers.urqmd_header(9, EVENTS[0]) + early
    with pytest.warns(dirflow.FlowWarning, match="cut off after 7 whole events"):
        assert_equal(read(written(path, "".join(texts) + unfinished)), expected)
    with pytest.raises(ValueError, match="stops at 100 fm/c"):
        read(written(path, texts[0] + unfinished + texts[1]))


def urqmd_with(path, count, *labels):
    rows = "".join("200 0 0 0 2.0 0.1 0.2 0.3 1.0 {} {} {} 1 {} 0\n".format(*x) for x in labels)
    text = f"{writers.urqmd_header(0, EVENTS[0])}{count} 200\n0 0 0 0 0 0 0 0\n{rows}"
    return read(written(path, text)).Track[0]


def test_urqmd_species(path):
    known = {(-1, -1, -1): -2212, (-1, 1, 0): -2112, (-106, -1, -1): -321, (-106, 1, 0): -311}
    known |= {(27, 0, 0): 3122, (-40, 2, 1): -3112, (17, 3, 2): 2224, (55, 0, -1): 3334}
    known |= {(100, 0, 0): 22, (109, 0, 0): 333, (-5122, 0, -1): -4122, (11, 1, 1): 0}
    tracks = urqmd_with(path, len(known), *((*x, 1) for x in known))
    assert tracks.pdg.tolist() == list(known.values())
    assert tracks.charge.tolist() == [x[2] for x in known]


def test_urqmd_multiplets_have_the_charges_of_their_isospin():
    assert {ityp for ityp, _ in CODES} == {*range(1, 56), *range(100, 140)}
    listed = [code for code in CODES.values() if code]
    assert len(set(listed)) == len(listed)
    for (ityp, isospin), code in CODES.items():
        if code and (above := CODES.get((ityp, isospin + 2))):
            assert PDGID(above).charge == PDGID(code).charge + 1
        assert not code or PDGID(code).is_baryon == (ityp < 100)


def test_urqmd_spectators_that_the_count_leaves_out(path):
    tracks = urqmd_with(path, 2, *[(1, 1, 1, -1)] * 3, *[(1, 1, 1, 4)] * 2)
    assert tracks.spectator.tolist() == [True] * 3 + [False] * 2


def test_midrapidity_in_the_laboratory(path):
    middle = np.arcsinh(10.9 / 0.938) / 2
    expected = read(written(path, text_of("urqmd 14", EVENTS[:2])))
    for parts in (
        writers.urqmd(EVENTS[:2], beta=-np.tanh(middle)),
        writers.hepmc(EVENTS[:2], unit=1000, beams=(10.9, 0)),
        writers.hepmc(EVENTS[:2], version=2, unit=1000, beams=(10.9, 0)),
    ):
        found = read(written(path, joined(parts)))
        np.testing.assert_allclose(found.midrapidity, middle, 1e-6)
        np.testing.assert_allclose(ak.flatten(found.Track.pz), ak.flatten(expected.Track.pz), 1e-7)


@pytest.mark.parametrize("version", ["hepmc2", "hepmc3"])
def test_hepmc_as_its_own_library_writes_it(path, version):
    import pyhepmc

    with pyhepmc.open(sample("eposlhc_large.hepmc")) as file:
        event = file.read()
    ions = pyhepmc.GenHeavyIon()
    ions.impact_parameter, ions.event_plane_angle = 3.5, 1.25
    event.heavy_ion = ions
    with pyhepmc.open(path, "w", format=version) as file:
        for each in (event, pyhepmc.GenEvent(), event):
            file.write(each)
    found = read(path)
    assert ak.num(found.Track).tolist() == [1319, 0, 1319]
    np.testing.assert_array_equal(found.b, [3.5, np.nan, 3.5])
    assert found.reaction_plane[2] == 1.25


def test_hepmc_names_its_extra(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyhepmc", None)
    with pytest.raises(ImportError, match="install the extra 'hepmc'"):
        read(written(path, text_of("hepmc 3", EVENTS)))


def test_ampt_deuterons_and_unknown_codes(path):
    rows = "".join(f"{code} 0.1 0.2 0.3 1.876 0 0 0 0\n" for code in (42, -42, 0))
    with pytest.warns(dirflow.FlowWarning, match="code 0 is unknown"):
        (tracks,) = read(written(path, f"1 1 3 5.0\n{rows}")).Track
    assert tracks.pdg.tolist() == [1000010020, -1000010020, 0]
    np.testing.assert_array_equal(tracks.charge, [1, -1, np.nan])


def test_jetscape_holes_are_left_out_with_a_warning(path):
    text = text_of("jetscape", EVENTS).replace("\n0 2212 27", "\n0 2212 -1")
    with pytest.warns(dirflow.FlowWarning, match="holes") as caught:
        assert ak.num(read(written(path, text)).Track).tolist() == [13, 13, 0, 13, 13, 13, 13]
    assert len(caught) == 1


def unigen_file(path, steps, announced, entries=None):
    numbers, times = np.repeat(np.arange(4), len(steps))[:entries], np.tile(steps, 4)[:entries]
    values = ak.unflatten(np.repeat(times + 0.5, 3), np.full(len(times), 3))
    particles = {f"fParticles.f{x}": values for x in ("Px", "Py", "Pz", "E")}
    particles["fParticles.fPdg"] = ak.full_like(values, 211, dtype=np.int32)
    header = {"fB": numbers + 0.0, "fPhi": numbers / 4, "fEventNr": numbers, "fStepNr": times}
    return write_tree(path, "events", **header, fNes=0 * times + announced, **particles)


@pytest.mark.parametrize("step_size", ["4 MB", "100 B"])
@pytest.mark.parametrize(
    ("steps", "announced"), [([0, 1, 2], 3), ([1, 2, 3], 3), ([1], 1), ([0], 3)]
)
def test_unigen_keeps_the_last_time_step(path, monkeypatch, steps, announced, step_size):
    monkeypatch.setattr(unigen, "_STEP_SIZE", step_size)
    found = read(unigen_file(path, steps, announced))
    assert (found.b.tolist(), found.reaction_plane[3]) == ([0, 1, 2, 3], 0.75)
    assert found.Track.px.tolist() == [[steps[-1] + 0.5] * 3] * 4


def labelled_unigen_file(path, header, **labels):
    """Two collisions with one entry each. A particle's px is its place in the entry, from 0 on."""
    labels = {f"fParticles.{name}": ak.Array([x] * 2) for name, x in labels.items()}
    places = ak.local_index(next(iter(labels.values())))
    labels |= {f"fParticles.f{x}": places + 0.0 for x in ("Px", "Py", "Pz", "E")}
    header = {name: np.full(2, x) for name, x in header.items()} | {"fEventNr": np.arange(2)}
    return write_tree(
        path, "events", fB=np.ones(2), **header, **labels, **{"fParticles.fPdg": places * 0 + 211}
    )


@pytest.mark.parametrize(
    ("header", "labels", "final"), UNIGEN_DIALECTS.values(), ids=UNIGEN_DIALECTS
)
def test_the_final_state_of_unigen(path, header, labels, final):
    assert read(labelled_unigen_file(path, header, **labels)).Track.px.tolist() == [final] * 2


def test_unigen_tells_of_weights_that_are_not_used(path):
    assert len(read(labelled_unigen_file(path, {}, fWeight=[0.0, 1.0]))) == 2
    with pytest.warns(dirflow.FlowWarning, match=r"fWeight are not used \(4 particles\)"):
        read(labelled_unigen_file(path, {}, fWeight=[0.5, 1.0, 2.0]))


def test_unigen_tells_its_frame_in_the_header_of_the_run(path):
    content = bytearray(Path(sample("unigen_JAM2.root")).read_bytes())
    with uproot.open(sample("unigen_JAM2.root")) as file:
        key = file.key("run")
    assert not key.is_compressed

    def with_beams(projectile, target):
        # A, Z and p of both beams come before seven more members, of four bytes each.
        beams = struct.pack(">iifiif", 197, 79, projectile, 197, 79, target)
        stop = key.fSeekKey + key.fNbytes - 7 * 4
        content[stop - len(beams) : stop] = beams
        return written(path, content)

    assert np.all(np.isnan(read(sample("unigen_JAM2.root")).midrapidity))
    assert read(with_beams(0.75, -0.75)).midrapidity.tolist() == [0] * 10
    # The sample's events are in the centre of mass.
    with pytest.warns(dirflow.FlowWarning, match=r"not in the frame of the beams.*10 events"):
        assert np.all(np.isnan(read(with_beams(1.955, 0)).midrapidity))

    with uproot.open(path) as file:
        beams = Beams.of_file(file)
    energy = np.hypot(1.955, 0.938) + 0.938
    assert beams.midrapidity == pytest.approx(np.arctanh(1.955 / energy))
    assert not beams.are_contradicted_by(1.955, energy)


def test_unigen_that_is_gzipped_cut_off_or_damaged(path):
    content = Path(sample("unigen_JAM2.root")).read_bytes()
    assert_equal(read(written(path, gzip.compress(content))), read(sample("unigen_JAM2.root")))
    with uproot.open(sample("unigen_JAM2.root")) as file:
        key = file["events"]["fParticles.fPx"].basket_key(0)
    start = key.fSeekKey + key.fKeylen
    for damaged in (content[:-9000], content[:start] + bytes(40) + content[start + 40 :]):
        with pytest.raises(ValueError, match=r"events: it cannot be read as UniGen"):
            read(written(path, damaged))
    with pytest.warns(dirflow.FlowWarning, match="cut off after 3 whole events"):
        assert len(read(unigen_file(path, [0, 1, 2], 3, entries=11))) == 3


@pytest.mark.slow
def test_memory_is_flat(path):
    opening, texts, _ = writers.jam(toy_events(20, 500))
    peaks = []
    for copies in (25, 100):
        written(path, opening + "".join(texts) * copies)
        tracemalloc.start()
        sizes = [len(batch) for batch in dirflow.models.read(path)]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (sum(sizes), max(sizes)) == (20 * copies, 200)
    assert peaks[1] < 1.1 * peaks[0]


def test_a_file_without_events_gives_an_empty_batch(path):
    (batch,) = dirflow.models.read(written(path, text_of("oscar", [])))
    assert flow().process(batch)["events"]["cutflow"]["events_read"] == 0
    assert batch.type.content == read(written(path, text_of("ampt", EVENTS))).type.content


def test_a_fixed_plane_of_a_reader_is_an_error(path):
    with pytest.raises(ValueError, match=r"plane of the model is fixed, at 0 in 7 .* rotate=True"):
        flow().process(read(written(path, text_of("jam", EVENTS))))
    turned = read(written(path, text_of("ampt", EVENTS)))
    assert flow().process(turned)["events"]["cutflow"]["events_used"] == 6


def test_formats_by_name(path):
    written(path, text_of("jam", EVENTS))
    assert_equal(read(path, format="jam"), read(path, format="JAM2"))
    with pytest.raises(ValueError, match="format='EPOS' is not a choice: give one of OSCAR2013"):
        dirflow.models.read(path, "EPOS")
    for name in (
        "OSCAR2013",
        "OSCAR1997",
        "osc1999a",
        "UrQMD",
        "AMPT",
        "PHSD",
        "JETSCAPE",
        "HepMC",
    ):
        with pytest.raises(ValueError, match=r"events, line 1: "):
            read(path, format=name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty, which is none of OSCAR2013, UrQMD"),
        ("px,py\n1,2\n", "it starts with b'px,py"),
        ("1 2 3\n", "none of"),
        (gzip.compress(b"<LesHouchesEvents>\n"), "it starts with b'<LesHouches"),
        ("#!OSCAR2013 full_event_history t x\n", "line 1: this is no OSCAR2013 particle_lists"),
        ("#!OSCAR2013 particle_lists px py pdg\n", r"line 1: .* name each of \['pz'\]"),
        (text_of("oscar", EVENTS).replace("GeV", "TeV"), "line 2: momenta are in 'TeV'"),
        (text_of("oscar", EVENTS).replace(" out ", " in "), "line 19: .* no block 'out'"),
        (text_of("oscar", EVENTS).replace("\n", "\r"), "line 1: .* carriage return alone"),
        (joined(writers.urqmd(EVENTS, unit=15)), "line 1: .* Give file 13 or 14"),
    ],
    ids=lambda x: x[:12] if isinstance(x, str) else "gzip",
)
def test_what_cannot_be_read_is_refused(path, content, message):
    with pytest.raises(ValueError, match=f"{re.escape(str(path))}.*{message}"):
        read(written(path, content))
