"""Versions and options of each writer: the final state is read, and every guess is told."""

import re

import awkward as ak
import model_files as writers
import numpy as np
import pytest
from model_files import assert_equal, joined, read, text_of, toy_events, written
from particle import PDGID

import coffea_dirflow as dirflow
from coffea_dirflow.models.formats.urqmd_species import CODES, NEW_CODES
from coffea_dirflow.models.model_file import ModelFile

EVENTS = toy_events(4, 6, fixed=False)
DEUTERON = 1000010020


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events"


def read_and_told(path, text):
    with pytest.warns(dirflow.FlowWarning) as caught:
        events = read(written(path, text))
    return events, [str(x.message).removeprefix(f"{path}: ") for x in caught]


def urqmd_line(ityp, isospin, charge, px=0.3, is_cluster=False, family=""):
    """Of file 13. A cluster has its momentum in the columns of the freeze-out alone."""
    frozen = f"80 1 2 3 2.5 {px} -0.4 0.5"
    now = "0 0 0 0 0 0 0 0" if is_cluster else frozen
    return f"{now} 1.0 {ityp} {isospin} {charge} 7 3 20 {frozen} {family}\n"


def urqmd_event(version, lines, count=None, earlier=""):
    header = writers.urqmd_header(0, EVENTS[0], 13, version=version)
    return f"{header}{earlier}{count or len(lines)} 200\n0 0 0 0 0 0 0 0\n{''.join(lines)}"


def test_urqmd_species_follow_the_version_of_each_event(path):
    # The proton, Δ++, Λ, anti-Σ+, Ξ-, Ω and K+.
    codes = [2212, 2224, 3122, -3222, 3312, 3334, 321]
    labels = [(1, 1), (3, 2), (0, 0), (-2, -1), (-1, -1), (0, -1), (1, 1)]
    old, new = [1, 17, 27, -40, 49, 55, 106], [1, 24, 41, -54, 63, 69, 106]
    text = "".join(
        urqmd_event(version, [urqmd_line(x, *y) for x, y in zip(ityps, labels, strict=True)])
        for version, ityps in ((30400, old), (40000, new), (20030, old), (30500, new))
    )
    assert read(written(path, text)).Track.pdg.tolist() == [codes] * 4


def test_urqmd_4_keeps_every_older_species():
    assert {ityp for ityp, _ in NEW_CODES if ityp < 100} == set(range(1, 71))
    assert set(CODES.values()) < set(NEW_CODES.values())
    for (ityp, isospin), code in NEW_CODES.items():
        if code and ityp < 100:
            # Gell-Mann and Nishijima, with the hypercharge from the code's own quarks.
            quarks = f"{code % 10000 // 10}"
            hypercharge = 1 - quarks.count("3") + quarks.count("4")
            assert 2 * PDGID(code).charge == isospin + hypercharge


def test_urqmd_versions_and_species_that_are_unknown(path):
    lines = [urqmd_line(41, 0, 0), *[urqmd_line(88, 1, 1)] * 3]
    events, told = read_and_told(path, urqmd_event(50000, lines) * 2)
    assert events.Track.pdg.tolist() == [[3122, 0, 0, 0]] * 2
    assert re.fullmatch(r"UrQMD's version '50000' is unknown.* of 4.0.* \(2 events\).", told[0])
    assert re.fullmatch(r"UrQMD's ityp 88 is unknown.* \(6 particles\).", told[1])


def test_urqmd_clusters_and_reconstructed_resonances(path):
    final = [urqmd_line(1, 1, 1, family="1 0 0 0 0"), urqmd_line(101, -2, -1, family="2 0 0 0 0")]
    parent = urqmd_line(24, -1, 0, family="9 1 2 0 0")
    clusters = [
        urqmd_line(*labels, px, is_cluster=True, family="3 -1 -1 -1 -1")
        for *labels, px in ((200, 0, 1, 0.7), (-200, 0, -1, 0.8), (202, 1, 2, 0.9))
    ]
    # Option 64 gives an earlier time the count of another.
    earlier = f"7 100\n0 0 0 0 0 0 0 0\n{final[0]}"
    text = urqmd_event(40000, [*final, parent, parent, *clusters], 5, earlier)
    text += urqmd_event(40000, [*final, parent], 2) * 2
    tracks = read(written(path, text)).Track
    assert tracks.pdg[0].tolist() == [2212, -211, DEUTERON, -DEUTERON, 1000020030]
    assert tracks.px.tolist() == [[0.3, 0.3, 0.7, 0.8, 0.9], [0.3, 0.3], [0.3, 0.3]]
    assert (tracks.E[0, -1], tracks.charge[0, -1]) == (2.5, 2)


@pytest.mark.parametrize(("frame", "sign"), [("eqsp", 0), ("nncm", 0), ("tar", 1), ("pro", -1)])
def test_the_frame_of_urqmd_file_19(path, frame, sign):
    events = read(written(path, joined(writers.osc1997(EVENTS, "UrQMD 4.0", frame))))
    # The header gives 6 GeV of kinetic energy.
    beam = np.arctanh(np.sqrt(6.938**2 - 0.938**2) / 6.938)
    np.testing.assert_allclose(events.midrapidity, sign * beam / 2)
    other = read(written(path, joined(writers.osc1997(EVENTS, "Other 1.0", frame))))
    np.testing.assert_array_equal(other.midrapidity, np.nan if sign else 0)


def test_clusters_and_time_steps_of_urqmd_file_19(path):
    opening, _, _ = writers.osc1997([], "UrQMD 4.0")
    early = f"1 3 4.5 0.0 2 1\n{writers.osc_lines(EVENTS[0].particles[:3])}"
    nuclei = [EVENTS[0].particles[-1]._replace(pdg=x) for x in (99200, 98800, 2212)]
    late = f"1 3 4.5 0.0 2 2\n{writers.osc_lines(nuclei)}"
    events = read(written(path, opening + (early + late) * 2))
    assert events.Track.pdg.tolist() == [[DEUTERON, -DEUTERON, 2212]] * 2
    events, told = read_and_told(path, opening + early + late + early)
    assert len(events) == 1
    assert told[0].startswith("the file is cut off after 1 whole")


def test_a_history_gives_its_final_state(path):
    opening, texts, _ = parts = writers.osc1999_history(EVENTS)
    expected = read(written(path, joined(writers.osc1997(EVENTS, frame="nncm"))))
    assert_equal(read(written(path, joined(parts))), expected)
    without_final_state = re.sub(r"(?s) +\d+ +0\n.*", "0 0\n", texts[0])
    with pytest.raises(ValueError, match="has had no block with its final state"):
        read(written(path, opening + without_final_state))


def test_osc1999_keeps_the_last_time_of_each_ensemble(path):
    def block(counts, ensemble, event):
        lines = writers.osc_lines(event.particles, " 0")
        return f"{counts.format(len(event.particles))} 0 {ensemble}\n{lines}"

    text, _, _ = writers.osc1999_of_smash([])
    text += "".join(block(counts, k, EVENTS[3]) for counts in ("0 {}", "{} 0") for k in (0, 1))
    text += "".join(f"{block('{} 0', k, EVENTS[k])}0 0 0 {k} {EVENTS[k].b}\n" for k in (0, 1))
    expected = read(written(path, text_of("osc1999", EVENTS[:2])))
    assert_equal(read(written(path, text)), expected)


def test_phqmd_and_the_deuterons_of_phsd(path):
    events = [EVENTS[0]._replace(particles=[EVENTS[0].particles[-1]._replace(pdg=100121)]), *EVENTS]
    expected = read(written(path, text_of("phsd", events)))
    assert expected.Track.pdg[0].tolist() == [DEUTERON]
    assert_equal(read(written(path, joined(writers.phsd(events, phqmd=True)))), expected)


@pytest.mark.parametrize(
    ("name", "count"), [("jam", "  190"), ("jam", "  56"), ("ampt", " 134"), ("phsd", " 120")]
)
@pytest.mark.parametrize("value", [" -1", " ****"])
def test_counts_that_are_not_used_may_be_negative_or_overflow(path, name, count, value):
    expected = read(written(path, text := text_of(name, EVENTS)))
    assert text.count(f"{count} ") == len(EVENTS)
    assert_equal(read(written(path, text.replace(f"{count} ", f"{value} "))), expected)


def test_jam_particles_that_are_dead(path):
    text = text_of("jam", EVENTS).replace(
        "\n  1        2212             -1", "\n -1        2212             -1"
    )
    events, (told,) = read_and_told(path, text)
    assert ak.num(events.Track).tolist() == [6] * 4
    assert re.fullmatch(r"the status -1 marks no final particle.* \(8 particles\).", told)


def jetscape_text(statuses, version="v2"):
    rows = "".join(f"{k} 211 {x} 9 {k + 1} 0.2 0.3\n" for k, x in enumerate(statuses))
    return (
        f"#\tJETSCAPE_FINAL_STATE\t{version}\t|\tN\tpid\tstatus\tE\tPx\tPy\tPz\n"
        f"#\tEvent\t1\tweight\t1\tEPangle\t0\tN_hadrons\t{len(statuses)}\n{rows}"
    )


def hepmc_text(particles, header="", vertices=1):
    """Each particle is its parent, its code and its status. Its px is its place, from 0 on."""
    rows = "".join(
        f"P {k + 1} {parent} {pdg} {k} 0.2 0.3 9 0.14 {status}\n"
        for k, (parent, pdg, status) in enumerate(particles)
    )
    opening, _, closing = writers.hepmc([])
    return f"{opening}{header}E 0 {vertices} {len(particles)}\nU GEV MM\n{rows}{closing}"


def jetscape_hepmc_text(statuses):
    return hepmc_text([(0, 0, 0), *((1, 211, x) for x in statuses)])


@pytest.mark.parametrize("text_with", [jetscape_text, jetscape_hepmc_text])
@pytest.mark.parametrize(
    ("statuses", "final", "warning"),
    [
        ([11, 11, 27, 27, 27], [3, 4, 5], None),
        ([11, 11, 1], [1, 2, 3], None),
        ([0, 27, 83], [1, 2, 3], None),
        ([0, 0], [1, 2], None),
        ([11, 27, 1, 1], [2, 3, 4], r"hadrons from jets .* count twice .* \(2 particles\)"),
        ([27, -1, 1], [1, 3], r"holes.* \(1 particle\)"),
        ([27, 555, 555], [1, 2, 3], r"JETSCAPE's status 555 is unknown.* \(2 particles\)"),
    ],
    ids=str,
)
def test_the_final_state_of_jetscape(path, text_with, statuses, final, warning):
    if warning:
        events, (told,) = read_and_told(path, text_with(statuses))
        assert re.match(warning, told)
    else:
        events = read(written(path, text_with(statuses)))
    assert events.Track.px.tolist() == [final]


def test_a_version_of_jetscape_that_is_unknown(path):
    assert len(read(written(path, jetscape_text([27], "v3")))) == 1
    _, told = read_and_told(path, jetscape_text([27], "v9"))
    assert told == ["JETSCAPE's format 'v9' is unknown, and read as v3 (1 event)."]


def test_hepmc_whose_statuses_are_not_the_standard_ones(path):
    events, (told,) = read_and_told(
        path, hepmc_text([(0, 21, 0), (1, 211, 0), (1, 22, 0), (1, 2, 0)])
    )
    assert events.Track.pdg.tolist() == [[211, 22]]
    assert told.startswith("no particle has the status 1")
    events, (told,) = read_and_told(path, hepmc_text([(0, 21, 71), (1, 211, 1), (1, 321, 27)]))
    assert events.Track.pdg.tolist() == [[211]]
    assert re.match(r"hadrons of the status 27 .* left out .* \(1 particle\)", told)
    # PYTHIA's own statuses are those of particles that have daughters.
    events = read(written(path, hepmc_text([(0, 21, 71), (1, 113, 83), (2, 211, 1)], vertices=2)))
    assert events.Track.pdg.tolist() == [[211]]


@pytest.mark.parametrize("name", ["hepmc 2", "hepmc 3"])
@pytest.mark.parametrize("value", ["nan", "-nan", "inf"])
def test_hepmc_may_hold_nan_only_where_it_is_not_used(path, name, value):
    expected = read(written(path, text := text_of(name, EVENTS)))
    # The eccentricity, and the generated mass of the pions.
    unused = text.replace(" 0.3 40", f" {value} 40").replace("1.3800000000e-01", value)
    assert unused.count(value) > len(EVENTS)
    assert_equal(read(written(path, unused)), expected)
    px = f"{EVENTS[1].particles[-1].px:.10e}"
    for used, problem in ((px, "the momentum of a final particle"), ("5.25", "b, the plane")):
        with pytest.raises(ValueError, match=rf"line \d+: {problem}.* is no finite number"):
            read(written(path, text.replace(f" {used} ", f" {value} ")))


def test_smash_has_its_projectile_at_plus_x(path):
    opening, texts, closing = writers.hepmc([x._replace(reaction_plane=-1) for x in EVENTS])
    for tool, plane in (("SMASH\\|SMASH-3.2\\|", 0), ("Other\\|1.0\\|", np.nan)):
        events = read(written(path, joined((f"{opening}T {tool}\n", texts, closing))))
        np.testing.assert_array_equal(events.reaction_plane, [plane] * len(EVENTS))


@pytest.mark.parametrize("name", writers.WRITERS)
def test_a_file_whose_events_are_all_empty_says_so(path, name):
    _, told = read_and_told(path, text_of(name, [x._replace(particles=[]) for x in EVENTS]))
    assert told == ["all 4 events are empty: none has a final particle."]


def test_warnings_come_when_the_reading_is_stopped_early(path):
    statuses = [27] * 999 + [-1]
    batches = dirflow.models.read(written(path, jetscape_text(statuses) * 150))
    assert len(next(batches)) == 101
    with pytest.warns(dirflow.FlowWarning, match=r"holes.* \(102 particles\)"):
        batches.close()


def test_runs_that_begin_with_missed_collisions_differ(tmp_path):
    def identity(name, events):
        return ModelFile(written(tmp_path / name, text_of("oscar", events))).identity()

    missed = toy_events(4, 0, spectators=394)
    first, second = (toy_events(10, 200, seed) for seed in (1, 2))
    assert identity("a", missed + first) != identity("b", missed + second)
    assert identity("a", missed + first) == identity("copy", missed + first + second)
    assert identity("a", missed) != identity("b", missed)
