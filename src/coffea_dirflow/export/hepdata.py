"""Results as a HEPData submission."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..estimates.slope_fit import quality_text
from ..files.atomic import FilePath
from ..result.quantities import Listing, listings_of
from ..result.tables import shown_name
from ..runners.outputs import budget_in, finished_outputs
from ..variations.variations import variations_in
from .names import bins_of, in_ascii, safe_name

_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_BOTH_ERRORS = (
    "Statistical errors are at 68%. Systematic ones add in quadrature; a source that is not listed "
    "for a value could not be evaluated there."
)


def _as_label(category: Any) -> str:
    """HEPData refuses text that looks like a range, such as 0-40."""
    return re.sub(rf"^({_NUMBER})\s*-\s*({_NUMBER})$", r"\1 to \2", str(category))


def _hepdata_variables(library: Any, output: Any, listing: Listing) -> Iterator[Any]:
    """Yield the columns of one table: its axes, and then each quantity with its errors."""
    independent = [(axis.name, not axis.is_category, x) for axis, x in bins_of(listing.axes)]
    for name, is_binned, entries in independent or [("centrality", False, ["all"])]:
        if entries[0] == (-np.inf, np.inf):
            # A bin needs one finite edge.
            is_binned, entries = False, ["all"] * len(entries)
        variable = library.Variable(name, is_independent=True, is_binned=is_binned)
        variable.digits = 17
        variable.values = entries if is_binned else list(map(_as_label, entries))
        yield variable
    spectrum = output["result"].definition.spectra.get(listing.spectrum)
    for quantity, estimate in listing.estimates.items():
        columns = (
            np.ravel(getattr(estimate, x)).tolist() for x in ("valid", "value", "low", "high")
        )
        rows = list(zip(*columns, strict=True))
        name = in_ascii(shown_name(quantity, spectrum) if spectrum else quantity)
        variable = library.Variable(
            name, is_independent=False, is_binned=False, zero_uncertainties_warning=False
        )
        variable.values = [value if valid else "-" for valid, value, _, _ in rows]
        errors = library.Uncertainty("stat", is_symmetric=False)
        errors.values = [(low - x, high - x) if valid else (0, 0) for valid, x, low, high in rows]
        variable.add_uncertainty(errors)
        budget = budget_in(output, listing, quantity)
        for source, sizes in budget.sources.items() if budget else ():
            errors = library.Uncertainty(f"sys,{source}", is_symmetric=True)
            errors.values = [None if np.isnan(x) else x for x in np.ravel(sizes).tolist()]
            variable.add_uncertainty(errors)
        if quantity in listing.labels:
            variable.add_qualifier("quantity", in_ascii(listing.labels[quantity]))
        yield variable
        fit = listing.fits.get(quantity)
        if fit:
            quality = library.Variable(
                f"chi2/ndof of {name}", is_independent=False, is_binned=False
            )
            texts = (quality_text(fit, k) for k in np.ndindex(np.shape(fit.chi2)))
            quality.values = [text.replace("–", "-") for text in texts]
            yield quality


def to_hepdata(out: Any, directory: FilePath, comment: str = "") -> Path:
    """Write a HEPData submission with each source of error, and return its validated archive.

    Values that are not valid become "-", and a category such as "0-40" becomes "0 to 40". This
    needs the extra ``hepdata``.
    """
    try:
        import hepdata_lib
    except ImportError as error:
        raise ImportError("to_hepdata needs hepdata-lib: install the extra 'hepdata'") from error

    submission, taken = hepdata_lib.Submission(), {"submission"}
    submission.comment = comment or "Directed flow by the method of Phys. Rev. C 66, 014905."
    for dataset, output in finished_outputs(out):
        for listing in listings_of(output["result"]):
            subject = "integrated flow <w v>" if listing.spectrum is None else listing.spectrum
            name = f"{dataset} {listing.spectrum or 'integrated'}"
            if listing.fits:
                name, subject = f"{name} slopes", f"slopes of {subject}, with {listing.range_text}"
            table = hepdata_lib.Table(safe_name(name, taken))
            errors = _BOTH_ERRORS if variations_in(output) else "Errors are statistical, at 68%."
            table.description = f"{dataset}: {subject}. {errors}"
            table.location = "coffea-dirflow"
            methods = output["result"].definition.methods.values()
            highest = max((x.up_to for x in methods), default=2)
            table.keywords["observables"] = [f"V{n}" for n in range(1, highest + 1)]
            for variable in _hepdata_variables(hepdata_lib, output, listing):
                table.add_variable(variable)
            submission.add_table(table)

    target = Path(directory).resolve()
    target.mkdir(parents=True, exist_ok=True)
    others = sorted(x.name for x in target.glob("*.yaml") if x.stem not in taken)
    if others:
        raise ValueError(f"{target} holds {others}, which are not of this output: use a new folder")
    # hepdata-lib packs all that it finds in a folder, and writes into the working directory.
    with tempfile.TemporaryDirectory() as folder:
        before = Path.cwd()
        os.chdir(folder)
        try:
            submission.create_files(folder)
        finally:
            os.chdir(before)
        for file in Path(folder).iterdir():
            shutil.move(file, target / file.name)
    return target / "submission.tar.gz"
