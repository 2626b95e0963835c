"""Rerun the validation, print its tables and draw its figures.

python examples/validation [STUDY ...] [--figures DIR] [--quick] [--urqmd-events FILE]
"""

import argparse
import warnings
from pathlib import Path

import matplotlib

import coffea_dirflow as dirflow


def main():
    matplotlib.use("Agg")
    import changes
    import cures
    import decays
    import detectors
    import error_bars
    import first_plane
    import methods
    import nonflow
    import slopes
    import systematics
    import urqmd

    studies = {
        "paper": error_bars.paper_settings,
        "pulls": error_bars.pulls,
        "coverage": error_bars.coverage,
        "nonflow": nonflow.biases,
        "acceptance": detectors.holes,
        "orders": detectors.higher_orders,
        "changes": changes.biases,
        "calibrated": changes.pulls,
        "alarms": changes.alarms,
        "methods": methods.nonflow,
        "spectators": methods.spectators,
        "method-pulls": methods.pulls,
        "first-plane": first_plane.pulls,
        "sides": first_plane.sides,
        "components": first_plane.components,
        "leak": cures.holes,
        "recoil": cures.recoil,
        "midrapidity": cures.others,
        "decays": decays.pulls,
        "systematics": systematics.pulls,
        "slopes": slopes.pulls_and_curvature,
        "signs": detectors.signs,
        "urqmd": urqmd.compare,
    }
    parser = argparse.ArgumentParser(description="Rerun the validation of coffea-dirflow.")
    parser.add_argument("studies", nargs="*", help=f"some of {', '.join(studies)}; default: all")
    parser.add_argument("--figures", type=Path, default=Path("validation-figures"))
    parser.add_argument("--quick", action="store_true", help="a small fraction of the statistics")
    parser.add_argument("--urqmd-events", type=Path, default=Path("urqmd-events.parquet"))
    options = parser.parse_args()
    if unknown := set(options.studies) - set(studies):
        parser.error(f"there is no study {sorted(unknown)}: choose from {', '.join(studies)}")
    options.figures.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    for name in options.studies or studies:
        print(f"\n## {name}\n", flush=True)
        if figure := studies[name](options):
            figure.savefig(options.figures / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main()
