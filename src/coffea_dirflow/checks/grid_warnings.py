"""The paper's check that c{3} and d{3} from the grid do not depend on r0."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.flow_warning import WarningText
from ..definitions.reference_indices import C3
from ..extraction.extracted import ExtractedFlow
from ..extraction.interpolation import GridCumulant
from ..extraction.jackknife import jackknife_error

_RADIUS_TOLERANCE = 0.02


def unstable_grid(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    flow = extracted.integrated
    if not flow.grid:
        return
    unstable = {"c{3}": _unstable_radii(flow.grid, flow.cumulant(C3).formula_error[k], k)}
    for name, spectrum in extracted.spectra.items():
        if spectrum.grid:
            error = spectrum.cumulants["d{3}"].formula_error[k]
            unstable[f"d{{3}} of {name!r}"] = _unstable_radii(spectrum.grid, error, k)
    radii = sorted({radius for found in unstable.values() for radius in found})
    if radii:
        yield WarningText(
            "unstable-grid",
            f"The grid is not stable in r0: at r0 = {', '.join(f'{r:g}' for r in radii)} it misses "
            f"the exact limit of {', '.join(name for name, found in unstable.items() if found)} "
            f"by over {_RADIUS_TOLERANCE:.0%}. Put first a radius at which they agree, or leave "
            "out r0= to use the exact series.",
        )


def _unstable_radii(grid: GridCumulant, error: np.ndarray, k: int) -> list[float]:
    """List the radii at which the class ``k`` misses the limit r0 → 0, in all its bins together.

    ``error`` is the formula error of the cumulant in that class.
    """
    filled = np.isfinite(grid.limit[:, k]).all(axis=0) & (error > 0)

    def rms(values: np.ndarray) -> float:
        return float(np.sqrt(np.mean(np.asarray(values / error)[filled] ** 2)))

    def is_stable(replicas: np.ndarray) -> bool:
        shift = replicas[:, k] - grid.limit[:, k]
        # A shift counts if it is clearly systematic, or if it is as large as the error.
        threshold = min(3 * rms(jackknife_error(shift)), 1)
        # For d{3} the series weighs particles a little differently, which blurs its 1/M terms.
        blur = 0.1 * rms(grid.finite_size[0, k])
        tolerance = max(_RADIUS_TOLERANCE * rms(grid.limit[0, k]), threshold) + blur
        return rms(shift[0]) <= tolerance

    return [r for r, replicas in grid.by_radius.items() if filled.any() and not is_stable(replicas)]
