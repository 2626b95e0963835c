"""Every method in UrQMD events, against the flow about the true reaction plane."""

import importlib.util

import awkward as ak
import hist
import numpy as np
from common import panels, print_table, processor
from urqmd_events import generate

import coffea_dirflow as dirflow
from coffea_dirflow import ReactionPlane, ScalarProduct, Subevent, ThreeParticle

AXIS = hist.axis.Regular(6, -1.2, 1.2, name="y")


def participants(tracks):
    return (abs(tracks.y) < 1.3) & (tracks.pt > 0)


SPECIES = {
    "protons": lambda tracks: participants(tracks) & (tracks.pdg == 2212),
    "pions": lambda tracks: participants(tracks) & (abs(tracks.pdg) == 211),
}


def w1(tracks):
    # Pions flow against protons.
    return ak.where(tracks.pdg == 2212, tracks.y, -tracks.y)


def spectators(side):
    return Subevent(lambda tracks: (side * tracks.y > 1.3) & (tracks.pdg == 2212) & (tracks.pt > 0))


SUBEVENTS = {
    "back": Subevent(lambda tracks: participants(tracks) & (tracks.y < -0.5)),
    "mid": Subevent(lambda tracks: participants(tracks) & (abs(tracks.y) < 0.4)),
    "front": Subevent(lambda tracks: participants(tracks) & (tracks.y > 0.5)),
    "target": spectators(-1),
    "projectile": spectators(1),
}
METHODS = {
    "true plane": ReactionPlane("reaction_plane"),
    "gap": ThreeParticle("back", "front", "mid", symmetric=True, v2=2),
    "gap to spectators": ThreeParticle("target", "projectile", "reference", symmetric=False),
    "SP of tracks": ScalarProduct("back", "front", "projectile"),
    "SP of spectators": ScalarProduct("target", "projectile", "reference"),
    "SP of harmonic 2": ScalarProduct("back", "front", harmonic=2),
}


def true_mean(values, selected):
    """The mean over selected particles, and its error with events as the independent unit."""
    sums, counts = ak.sum(values[selected], axis=1), ak.sum(selected, axis=1)
    mean = ak.sum(sums) / ak.sum(counts)
    return mean, np.sqrt(ak.sum((sums - mean * counts) ** 2)) / ak.sum(counts)


def shuffled(events):
    """The same flow without nonflow: particles change events, and keep their angle to the plane."""
    tracks = ak.with_field(events.Track, events.Track.phi - events.reaction_plane, "phi")
    flat = ak.flatten(tracks)
    tracks = ak.unflatten(flat[np.random.default_rng(0).permutation(len(flat))], ak.num(tracks))
    return ak.with_field(
        events, ak.with_field(tracks, tracks.phi + events.reaction_plane, "phi"), "Track"
    )


def compare(options):
    if not options.urqmd_events.exists():
        if options.quick or importlib.util.find_spec("chromo") is None:
            print("Skipped: this needs chromo and no --quick, or a file of --urqmd-events.")
            return None
        generate(options.urqmd_events, 4000)
    events = ak.from_parquet(options.urqmd_events)
    spectra = {
        name: dirflow.Spectrum(AXIS, select=select, orders=(4, 5))
        for name, select in SPECIES.items()
    }
    flow = processor(
        reference=participants,
        w1=w1,
        w2="pt",
        spectra=spectra,
        subevents=SUBEVENTS,
        methods=METHODS,
    )
    sums = flow.process(events)["events"]["sums"]
    result = dirflow.extract(sums)
    print(f"{len(events)} events, M = {result.multiplicity:.0f}\n")

    tracks, angle = events.Track, events.Track.phi - events.reaction_plane
    direct = (w1(tracks) * np.cos(angle), tracks.pt * np.cos(2 * angle))
    means = ("{:.4f} ± {:.4f}".format(*true_mean(x, participants(tracks))) for x in direct)
    rows = [["Plain averages about the plane", *means, "", "", ""]]
    rows += [row(order, result, order) for order in METHODS]
    true_v2 = result.v2["true plane"]
    for source, v2 in (("v2{4}", 4), ("v2{2}", 2), ("the plane", (true_v2.value, true_v2.error))):
        divided = dirflow.extract(sums, dirflow.Extraction(v2=v2))
        rows.append(row(f"Order 3, V2 from {source}", divided, 3))
        rows[-1][2] = divided.reference_v2
    rows += [row(f"Order {order}", result, order) for order in (2, 4, 5)]
    columns = ["⟨w1 v1⟩", "⟨w2 v2⟩", *(f"dv1/dy of {name}" for name in SPECIES), "χ², 12 bins"]
    print_table(["", *columns], rows)

    control = dirflow.extract(flow.process(shuffled(events))["events"]["sums"])
    rows = [row(order, control, order) for order in METHODS]
    print_table(["Shuffled", *columns], rows)
    rows = [
        [name, "{:.3f} ± {:.3f}".format(*true_mean(direct[0], SUBEVENTS[name].select(tracks)))]
        + [result.v1[method, name] for method in ("SP of spectators", "gap to spectators")]
        for name in ("target", "projectile")
    ]
    print_table(["V", "True", "SP of spectators", "gap to spectators"], rows)

    figure, axes = panels(2, 7.5)
    for ax, name in zip(axes, SPECIES, strict=True):
        truth = result.spectra[name].v1["true plane"]
        ax.fill_between(AXIS.centers, truth.low, truth.high, color="0.8", label="true plane")
        shown = [3, "gap", "gap to spectators", "SP of tracks", "SP of spectators"]
        dirflow.plot.spectra(result, name, order=shown, ax=ax)
    return figure


def row(label, result, order):
    """Integrated flow is shown where it is the reference's. χ² is against the true plane."""
    of_others = isinstance(METHODS.get(order), ThreeParticle)
    cells = [label]
    for flows in (result.v1, result.v2):
        cells.append("" if of_others else flows.get((order, "reference"), flows.get(order, "")))
    spectra = [x for x in result.spectra.values() if order in x.v1]
    if not spectra:
        return [*cells, "", "", ""]
    pulls = [(x.v1[order].value - x.v1["true plane"].value) / x.v1[order].error for x in spectra]
    chi2 = "" if order == "true plane" else f"{np.sum(np.square(pulls)):.1f}"
    return [*cells, *(x.fit_slope(order=order).slope for x in spectra), chi2]
