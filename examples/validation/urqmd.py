"""v1{3}(y) in UrQMD events, against the flow about the true reaction plane."""

import importlib.util

import awkward as ak
import hist
import numpy as np
from common import panels, print_table, processor
from urqmd_events import generate

import coffea_dirflow as dirflow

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


def true_mean(values, selected):
    """The mean over selected particles, and its error with events as the independent unit."""
    sums, counts = ak.sum(values[selected], axis=1), ak.sum(selected, axis=1)
    mean = ak.sum(sums) / ak.sum(counts)
    return mean, np.sqrt(ak.sum((sums - mean * counts) ** 2)) / ak.sum(counts)


def compare(options):
    if not options.urqmd_events.exists():
        if options.quick or importlib.util.find_spec("chromo") is None:
            print("Skipped: this needs chromo and no --quick, or a file of --urqmd-events.")
            return None
        generate(options.urqmd_events, 4000)
    events = ak.from_parquet(options.urqmd_events)
    tracks, angle = events.Track, events.Track.phi - events.reaction_plane
    spectra = {name: dirflow.Spectrum(AXIS, select=select) for name, select in SPECIES.items()}
    flow = processor(reference=participants, w1=w1, w2="pt", spectra=spectra)
    sums = flow.process(events)["events"]["sums"]

    v1 = true_mean(w1(tracks) * np.cos(angle), participants(tracks))
    v2 = true_mean(tracks.pt * np.cos(2 * angle), participants(tracks))
    choices = {"v2{4}": 4, "v2{2}": 2, "true plane": v2}
    results = {name: dirflow.extract(sums, dirflow.Extraction(v2=x)) for name, x in choices.items()}
    print(f"{len(events)} events, M = {results['v2{4}'].multiplicity:.0f}\n")
    rows = [["Truth", f"{v2[0]:.4f} ± {v2[1]:.4f}", f"{v1[0]:.4f} ± {v1[1]:.4f}", "", ""]]

    figure, axes = panels(2)
    truths = {}
    for ax, (name, select) in zip(axes, SPECIES.items(), strict=True):
        bins = (select(tracks) & (low <= tracks.y) & (tracks.y < high) for low, high in AXIS)
        truths[name] = np.transpose([true_mean(np.cos(angle), inside) for inside in bins])
        mean, error = truths[name]
        ax.fill_between(AXIS.centers, mean - error, mean + error, color="0.7", label="true plane")
        dirflow.plot.spectra(results["v2{2}"], name, ax=ax)
    for source, result in results.items():
        rows.append([f"V2 from {source}", result.reference_v2, result.v1[3]])
        for name, (mean, _) in truths.items():
            measured = result.spectra[name].v1[3]
            rows[-1].append(f"{np.sum(((measured.value - mean) / measured.error) ** 2):.1f}")
    print_table(["", "⟨w2 v2⟩", "⟨w1 v1{3}⟩", "χ² of protons, 6 bins", "χ² of pions, 6 bins"], rows)
    return figure
