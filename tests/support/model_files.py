"""Toy events, written as each model writes its own.

A writer gives a file's opening, one text for each event, and its closing.
"""

from typing import NamedTuple

import awkward as ak
import numpy as np

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Species, Toy

#: Mass, charge, and UrQMD's ityp and 2i3.
SPECIES = {2212: (0.938, 1, 1, 1), 211: (0.138, 1, 101, 2), -211: (0.138, -1, 101, -2)}
SLOPES = {"protons": 0.3, "pions": -0.1}
V2 = -0.12


class Particle(NamedTuple):
    px: float
    py: float
    pz: float
    E: float
    pdg: int
    charge: int
    spectator: bool
    mass: float


class Event(NamedTuple):
    particles: list[Particle]
    b: float
    reaction_plane: float
    weight: float


def toy_events(count, multiplicity, seed=0, fixed=True, spectators=2):
    """With v2 out of plane. Spectators lie along the beam, so that every format shows them."""
    species = [Species(2212, 0.6, lambda y, pt: SLOPES["protons"] * y, V2)]
    species += [Species(x, 0.2, lambda y, pt: SLOPES["pions"] * y, V2) for x in (211, -211)]
    events = Toy(species, multiplicity).generate(count, seed)
    planes = np.round(events.reaction_plane.to_numpy() % (2 * np.pi), 4) * (not fixed)
    phi = events.Track.phi - events.reaction_plane + planes
    pt, y, pdg = (
        ak.flatten(x).to_numpy() for x in (events.Track.pt, events.Track.y, events.Track.pdg)
    )
    mass, charge = np.array([SPECIES[x][:2] for x in pdg]).reshape(-1, 2).T
    mt, phi = np.hypot(pt + 0.01, mass), ak.flatten(phi).to_numpy()
    momenta = (pt + 0.01) * np.cos(phi), (pt + 0.01) * np.sin(phi), mt * np.sinh(y), mt * np.cosh(y)
    columns = *momenta, pdg, charge.astype(int), pdg == 0, mass
    particles = list(map(Particle, *(x.tolist() for x in columns)))
    beam = [Particle(0.0, 0.0, 0.5, float(np.hypot(0.5, 0.938)), 2212, 1, True, 0.938)] * spectators
    edges = np.cumsum([0, *ak.num(events.Track)])
    return [
        Event(beam + particles[edges[k] : edges[k + 1]], 4.25 + k % 4, planes[k], 1 + k % 3 / 2)
        for k in range(count)
    ]


def fortran(value):
    """As e16.8."""
    digits, exponent = f"{abs(value):.7e}".replace(".", "").split("e")
    return f"{'-' if value < 0 else ''}0.{digits}E{int(exponent) + (value != 0):+03d}".rjust(16)


def oscar_block(label, kind, particles, extended=False):
    return f"# event {label} {kind} {len(particles)}\n" + "".join(
        f"200 1.5 -2.25 3 {p.mass:g} {p.E:.9g} {p.px:.9g} {p.py:.9g} {p.pz:.9g} {p.pdg} {k} "
        f"{p.charge}" + f" {int(not p.spectator)} -5.76975 1" * extended + "\n"
        for k, p in enumerate(particles)
    )


def oscar_end(label, event):
    return f"# event {label} end 0 impact {event.b:7.3f} scattering_projectile_target yes\n"


def oscar(events, extended=False):
    opening = (
        f"#!OSCAR2013{'Extended' * extended} particle_lists t x y z mass p0 px py pz pdg ID charge"
        f"{' ncoll form_time xsecfac' * extended}\n"
        f"# Units: fm fm fm fm GeV GeV GeV GeV GeV none none e{' none fm none' * extended}\n"
        "# SMASH-3.1\n"
    )
    texts = [
        oscar_block(k, "out", x.particles, extended) + oscar_end(k, x) for k, x in enumerate(events)
    ]
    return opening, texts, ""


def osc_lines(particles, state=""):
    return "".join(
        f"{k:10d}{p.pdg:12d}{state}"
        + "".join(map(fortran, (*p[:4], p.mass, 1.5, -2.25, 3, 80)))
        + "\n"
        for k, p in enumerate(particles, 1)
    )


def osc1997(events, program="Sampler 1.0", frame="aacm"):
    opening = "OSC1997A    \nfinal_id_p_x\n"
    opening += f"   {program}       (197,    79)+(197,    79)  {frame}  0.6000E+01         1\n"
    texts = [
        f"{k + 1:10d}{len(x.particles):12d}{x.b:10.3f}{x.reaction_plane:10.4f}\n"
        + osc_lines(x.particles)
        for k, x in enumerate(events)
    ]
    return opening, texts, ""


def osc1999_of_smash(events):
    opening = "# OSC1999A\n# final_id_p_x\n# SMASH-3.2\n# Block format:\n#\n"
    texts = [
        f"{len(x.particles)} 0 {k} 0\n{osc_lines(x.particles, ' 0')}" * bool(x.particles)
        + f"0 0 {k} 0 {x.b:7.3f}\n"
        for k, x in enumerate(events)
    ]
    return opening, texts, ""


def osc1999_history(events):
    """As UrQMD's file 20: the initial state, one collision, and the final state."""
    opening = "# OSC1999A\n# full_event_history\n# UrQMD 4.0     \n"
    opening += "# (197,    79)+(197,    79)  nncm  0.6000E+01         1\n"
    pair = osc_lines([Particle(0.1, 0.2, 2.0, 2.2, 2212, 1, False, 0.938)] * 2, " 0")
    texts = [
        f"      0        2{k + 1:9d}{x.b:10.3f}{x.reaction_plane:10.4f}\n{pair}"
        f"      2        2        2        1   1.065  0.4096E+01  0.4016E+02\n{pair * 2}"
        f"{len(x.particles):7d}        0\n{osc_lines(x.particles, ' 0')}      0        0\n"
        for k, x in enumerate(events)
    ]
    return opening, texts, ""


def phsd(events, phqmd=False):
    texts = [
        f"{len(x.particles):10d}{k // 2 + 1:10d}{k % 2 + 1:10d}{fortran(x.b)}         1"
        + "   2.5000  0  1" * phqmd
        + f"\n       120{fortran(-0.15) * 8}\n"
        + "".join(
            f"{p.pdg:10d}{p.charge:6d}{''.join(map(fortran, p[:4]))}    -1     0\n"
            for p in x.particles
        )
        for k, x in enumerate(events)
    ]
    return "", texts, ""


def urqmd_header(number, event, unit=14, beta=0.0, version=30400):
    return (
        f"UQMD   version:       {version}   1000  {version}  output_file  {unit}\n"
        "projectile:  (mass, char)  197  79   target:  (mass, char)  197  79 \n"
        f"transformation betas (NN,lab,pro)   {beta:11.7f}  0.9176409 -0.9176409\n"
        f"impact_parameter_real/min/max(fm):  {event.b:6.2f}  0.00 14.00"
        "  total_cross_section(mbarn):    6157.52\n"
        "equation_of_state:    0  E_lab(GeV/u): 0.1000E+02  sqrt(s)(GeV): 0.4720E+01\n"
        f"event# {number + 1:9d} random seed:  1234567890 (auto)   total_time(fm/c):      200"
        " Delta(t)_O(fm/c):      100.000\n"
        "op  0    0    0    0    1 *  0    0    0    0    0    0    0    0    0    0  \n"
        "pa 0.1000E+01   0.5200E+00   0.5000E+00   0.3000E+00   0.0000E+00  \n"
        "pvec: r0              rx              ry              rz              p0              px  "
        "            py              pz              m          ityp 2i3 chg lcl#  ncl or\n"
    )


def urqmd_block(particles, time=200, unit=14):
    where = "".join(map(fortran, (time, 1.5, -2.25, 3)))
    lines = [f"{len(particles):12d}{time:12d}\n", "     250     100     150       0" * 2 + "\n"]
    for p in particles:
        momentum = "".join(map(fortran, (p.E, p.px, p.py, p.pz)))
        ityp, isospin = SPECIES[p.pdg][2:]
        counts = f"{ityp:11d}{isospin:3d}{p.charge:3d}{17:9d}{int(not p.spectator):5d}{20:4d}"
        lines.append(where + momentum + fortran(p.mass) + counts + where * 2 * (unit == 13) + "\n")
    return "".join(lines)


def urqmd(events, unit=14, beta=0.0, version=30400):
    texts = [
        urqmd_header(k, x, unit, beta, version) + urqmd_block(x.particles, unit=unit)
        for k, x in enumerate(events)
    ]
    return "", texts, ""


def ampt(events):
    texts = [
        f"{k + 1:7d}{1:7d}{len(x.particles):7d}{x.b:10.4f}      130 134   5 125   5 129"
        f"     {x.reaction_plane:7.4f}\n"
        + "".join(
            f"{p.pdg:6d} {p.px:8.3f} {p.py:8.3f} {p.pz:11.4f} {p.mass:6.3f}"
            "     1.50    -2.25     3.00    30.00\n"
            for p in x.particles
        )
        for k, x in enumerate(events)
    ]
    return "", texts, ""


def jam(events):
    texts = [
        f"# {k + 1}{len(x.particles):12d}      56             42{x.b:18.8e}  190  215  207\n"
        + "".join(
            f"  1{p.pdg:12d}{-1 if p.spectator else 5:15d}{p.mass:15.8f}"
            + "".join(f"{value:16.8e}" for value in (*p[:4], 1.5, -2.25, 3, 80, 0))
            + "\n"
            for p in x.particles
        )
        for k, x in enumerate(events)
    ]
    return f"# {len(events)}          0.729239 1.27789 1.27789       3\n", texts, ""


def jetscape(events):
    texts = [
        f"#\tEvent\t{k + 1}\tweight\t{x.weight}\tEPangle\t{x.reaction_plane}\tN_hadrons\t"
        f"{len(x.particles)}\n"
        + "".join(
            f"{n} {p.pdg} 27 {p.E:g} {p.px:g} {p.py:g} {p.pz:g}\n"
            for n, p in enumerate(x.particles)
        )
        for k, x in enumerate(events)
    ]
    opening = "#\tJETSCAPE_FINAL_STATE\tv2\t|\tN\tpid\tstatus\tE\tPx\tPy\tPz\n"
    return opening, texts, "#\tsigmaGen\t0.000314633\tsigmaErr\t6.06164e-07\n"


def hepmc(events, version=3, unit=1, beams=(4.0, -4.0)):
    def momentum(p):
        return " ".join(f"{unit * value:.10e}" for value in (*p[:4], p.mass))

    incoming = [Particle(0, 0, x, np.hypot(x, 0.938), 2212, 1, False, 0.938) for x in beams]
    units, texts = f"U {'GEV' if unit == 1 else 'MEV'} MM", []
    for k, x in enumerate(events):
        ions = f"1 2 3 4 5 6 7 8 9 {x.b} {x.reaction_plane} 0.3 40"
        listed = enumerate([(p, 4) for p in incoming] + [(p, 1) for p in x.particles], 1)
        if version == 3:
            lines = [f"E {k} 1 {len(x.particles) + 2}", units, f"W {x.weight}"]
            lines += [f"A 0 GenHeavyIon v0 {ions} -1 -1 -1 -1 -1 -1 0 0"]
            lines += [f"P {n} {-(n > 2)} {p.pdg} {momentum(p)} {kind}" for n, (p, kind) in listed]
            lines.insert(6, "V -1 0 [1,2]")
        else:
            lines = [f"E {k} 0 -1 -1 -1 0 0 1 1 2 0 1 {x.weight}", units, f"H {ions}"]
            lines += [f"V -1 0 0 0 0 0 2 {len(x.particles)} 0"]
            lines += [f"P {n} {p.pdg} {momentum(p)} {s} 0 0 {-(n < 3)} 0" for n, (p, s) in listed]
        texts.append("\n".join(lines) + "\n")
    listing = "HepMC::Asciiv3" if version == 3 else "HepMC::IO_GenEvent"
    opening = f"HepMC::Version {version}.02.05\n{listing}-START_EVENT_LISTING\n"
    return opening, texts, f"{listing}-END_EVENT_LISTING\n"


#: Each writer, with the fields of an event that it writes.
WRITERS = {
    "oscar": (oscar, ["b"]),
    "oscar extended": (lambda events: oscar(events, extended=True), ["b"]),
    "urqmd 13": (lambda events: urqmd(events, unit=13), ["b"]),
    "urqmd 14": (urqmd, ["b"]),
    "urqmd 4.0": (lambda events: urqmd(events, unit=13, version=40000), ["b"]),
    "osc1997": (osc1997, ["b", "reaction_plane"]),
    "osc1999": (osc1999_of_smash, ["b"]),
    "phsd": (phsd, ["b"]),
    "ampt": (ampt, ["b", "reaction_plane"]),
    "jam": (jam, ["b"]),
    "jetscape": (jetscape, ["reaction_plane", "weight"]),
    "hepmc 2": (lambda events: hepmc(events, version=2), ["b", "reaction_plane", "weight"]),
    "hepmc 3": (hepmc, ["b", "reaction_plane", "weight"]),
}


#: What a converter writes into the last entry of a collision, and which of its particles are final.
UNIGEN_DIALECTS = {
    "decayed parents": ({"fStepNr": 0, "fNes": 0}, {"fDecay": [1, -1, 0, 3, -1]}, [1, 2, 4]),
    "all steps": ({"fStepNr": 2, "fNes": 3}, {"fIndex": [0, 1, 0, 1, 0, 1, 2]}, [4, 5, 6]),
    "one step of three": ({"fStepNr": 2, "fNes": 3}, {"fIndex": [0, 1, 2]}, [0, 1, 2]),
    "no indices": ({"fStepNr": 2, "fNes": 3}, {"fIndex": [0, 0, 0]}, [0, 1, 2]),
    "participants in fNes": ({"fStepNr": 0, "fNes": 150}, {"fIndex": [0, 1]}, [0, 1]),
}


def joined(parts):
    opening, texts, closing = parts
    return opening + "".join(texts) + closing


def text_of(name, events):
    return joined(WRITERS[name][0](events))


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, **options):
    return ak.concatenate(list(dirflow.models.read(path, **options)))


def assert_equal(found, expected, rtol=0):
    assert ak.num(found.Track).tolist() == ak.num(expected.Track).tolist()
    for name in found.Track.fields:
        a, b = (ak.flatten(x.Track[name]).to_numpy() for x in (found, expected))
        np.testing.assert_allclose(a, b, rtol, err_msg=name)
    for name in set(found.fields) - {"Track"}:
        np.testing.assert_array_equal(found[name].to_numpy(), expected[name].to_numpy(), name)
