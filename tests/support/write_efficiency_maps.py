"""Write tests/data/efficiency-maps.root. It needs PyROOT, as uproot writes no TEfficiency.

The bin (i, j, k), counted from 1, has 20 entries, of which i + 2j + 3k pass. The first is empty.
"""

import itertools
from array import array
from pathlib import Path

PT = 3, array("d", [0.2, 0.5, 1, 2])
ETA = 2, array("d", [-1, 0, 1])
CENTRALITY = 2, array("d", [0, 30, 80])

if __name__ == "__main__":
    import ROOT

    ROOT.TH1.AddDirectory(False)
    file = ROOT.TFile(str(Path(__file__).parents[1] / "data/efficiency-maps.root"), "recreate")
    for axes in ([PT], [PT, ETA], [PT, ETA, CENTRALITY]):
        size = len(axes)
        kind, bins = getattr(ROOT, f"TH{size}F"), list(itertools.chain(*axes))
        passed, total = kind("passed", "", *bins), kind("total", "", *bins)
        for cell in list(itertools.product(*(range(1, n + 1) for n, _ in axes)))[1:]:
            total.SetBinContent(*cell, 20)
            passed.SetBinContent(*cell, sum(n * index for n, index in enumerate(cell, 1)))
        efficiency = ROOT.TEfficiency(passed, total)
        efficiency.Write(f"efficiency{size}")
        efficiency.SetStatisticOption(ROOT.TEfficiency.kBUniform)
        efficiency.Write(f"bayesian{size}")
        passed.Divide(total)
        passed.Write(f"ratio{size}")

    labelled = ROOT.TH1D("labelled", "", 2, 0, 80)
    profile = ROOT.TProfile("profile", "", 2, 0, 80)
    for number, (label, value) in enumerate({"central": 0.5, "peripheral": 0.8}.items(), 1):
        labelled.GetXaxis().SetBinLabel(number, label)
        labelled.SetBinContent(number, value)
        profile.Fill(40 * number - 20, value - 0.1)
        profile.Fill(40 * number - 20, value + 0.1)
    labelled.Write()
    profile.Write()
    ROOT.TF1("curve", "0.8", 0, 2).Write()
    file.Close()
