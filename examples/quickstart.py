"""From ROOT files to a figure of v1(y). It writes three toy files and v1.png where it is run."""

import hist
from coffea import processor
from coffea.nanoevents import BaseSchema

import coffea_dirflow as dirflow

rapidity = hist.axis.Regular(10, -1, 1, name="y")
flow = dirflow.DirectedFlowProcessor(
    particles="Track",
    reference=lambda p: p.pt > 0.15,
    w1="y",
    w2="pt",
    spectra={
        "protons": dirflow.Spectrum(rapidity, select=lambda p: p.pdg == 2212),
        "pions": dirflow.Spectrum(rapidity, select=lambda p: abs(p.pdg) == 211),
    },
)

if __name__ == "__main__":
    # Put your own files here.
    files = [dirflow.toy.Toy().write(f"toy{k}.root", 10_000, seed=k) for k in range(3)]
    run = processor.Runner(
        processor.FuturesExecutor(workers=2), schema=BaseSchema, chunksize=10_000
    )
    out = run({"AuAu": files}, flow, treename="Events")
    dirflow.save(out, "quickstart.dirflow")

    result = out["AuAu"]["result"]
    print(result)
    dirflow.plot.spectra(result, fit=True).figure.savefig("v1.png", dpi=90)
