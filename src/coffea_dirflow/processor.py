"""The coffea processor."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import ProcessorABC

from .columns.chunk import Chunk
from .columns.events import Preparation, SharedEvents
from .columns.particles import Particles
from .columns.reading import read_chunk
from .definitions import keyword_checks
from .definitions.axes import DEFAULT_ACCEPTANCE_AXES, Axis
from .definitions.call_text import call_text
from .definitions.centrality import Centrality, estimator_histogram
from .definitions.correlation_checks import checked_correlations
from .definitions.correlators import REFERENCE
from .definitions.methods.known import AnyMethod, checked_methods
from .definitions.plain_data import with_plain_text
from .definitions.recorded import spectrum_keyword
from .definitions.reference_indices import harmonics_of
from .definitions.selections import (
    Collection,
    Column,
    Spectrum,
    column_name,
    or_one,
    require_collection,
    whole_number,
)
from .definitions.settings import Settings
from .definitions.source_text import source_of, with_numbers
from .definitions.subevents import AnySubevent, Subevent, completed_subevents, subevent_settings
from .extraction.options import Extraction, changed_choices
from .files.first_pass import SharedCalibration, shared_calibrations
from .filling.event_loop import FillTask, fill
from .filling.histograms import Histograms
from .filling.sum_rows import SumRows
from .result.flow_result import FlowResult, checked_extraction
from .runners.chunk_input import dataset_of, reading
from .runners.dataset_output import DatasetOutput
from .runners.finishing import issue_warnings
from .runners.outputs import is_flow_output
from .sums.calibration import Calibration
from .sums.flow_sums import FlowSums


class DirectedFlowProcessor(ProcessorABC):
    """Measures directed flow from ⟨cos(φ1 + φ2 - 2φ3)⟩ = v1² v2, in one pass over the events.

    A *column* is a field name, a number, or a function of the particles (of the events, for
    ``event_weight``).

    Parameters
    ----------
    particles
        A collection name (``events.Track``, or the ``Track_*`` branches), or a function from
        events to jagged records or to a dict of jagged arrays. ``phi`` and ``pt`` are derived from
        ``px`` and ``py`` where absent.
    prepare
        A function from events to events, run first: event cuts and added event fields.
    reference
        A column that is true for the particles that form the generating function; all by default.
    w1, w2
        Columns that multiply e^{±iφ} and e^{±2iφ}. They may be negative and never normalise:
        the integrated results are ⟨w1 v1⟩ and ⟨w2 v2⟩.
    particle_weight
        A column ω ≥ 0, such as an inverse efficiency. It multiplies every factor and normalises.
    event_weight
        A column of the events, such as a prescale.
    weighting
        ``"triplets"`` weighs each event by its number of triplets, ``"events"`` all alike.
    centrality
        A `Centrality`, or a hist axis named after an event field. Events outside it are skipped.
    strata
        For a detector that changes: event fields, each of whose values is a stratum, or hist axes.
        The output then holds a ``"calibration"``, and `calibrated` gives the second pass.
    spectra
        Names to `Spectrum` objects, for differential flow.
    subevents
        Names to `Subevent`, `QVector` or `Plane` objects, for ``methods`` and ``correlations``.
    methods
        Names to `ThreeParticle`, `ScalarProduct` or `ReactionPlane` objects. Their flow is
        ``v1[name]`` and ``v2[name]``, of the result and of each spectrum; with ``up_to=``, also
        ``v3[name]`` and ``v4[name]``. A name is no number, and has no comma or colon.
    correlations
        Names to lists of up to 8 slots ``(subevent, n)``, with n from -8 to 8 but not 0.
        ``"reference"`` names the reference particles. One slot may name a spectrum, which makes
        the correlation differential. Each takes every event that can fill its slots.
    cumulants
        Further tuples of up to 8 harmonics from ±1 and ±2. Events with fewer reference particles
        than the longest tuple, or than 5, are skipped.
    multiplicity
        Draw this many reference particles from each event, and skip events with fewer: one number,
        or one for each class.
    r0
        One or more radii, to take c{3} and d{3} from the paper's grid. Needs ``multiplicity``, and
        excludes ``strata``.
    acceptance_axes
        The acceptance histogram's axes besides centrality and phi; by default pt, and y or eta,
        where present.
    rotate
        Turn each event, with its subevents and planes, by an angle that depends only on its
        particles' angles and the seed. This is for models, which keep the reaction plane fixed;
        it would turn an uneven detector into flow. Columns see the events unturned.
    recoil
        A column: the pT of the particles, in GeV, so that ``Extraction(recoil=K)`` can correct for
        momentum conservation. Spectra and subevents of the same collection inherit it.
    subsamples, seed
        The number of jackknife groups, and the seed of the random choices.
    extraction
        What `postprocess` passes to `extract`.

    Examples
    --------
    >>> import coffea_dirflow as dirflow
    >>> events = dirflow.toy.Toy().generate(5000, seed=1)
    >>> flow = DirectedFlowProcessor(particles="Track", w1="y", w2="pt")
    >>> result = flow.postprocess(flow.process(events))["events"]["result"]
    >>> result.events, result.v1[3].valid
    (5000, True)
    """

    # So that checkpoints outlive a change of these: see runners/fingerprint.py.
    _unused_by_process = ("extraction", "_sources", "_keywords")
    # A processor pickled by an earlier release has none.
    _centrality: Centrality | None = None

    def __init__(
        self,
        particles: Collection,
        *,
        prepare: Callable[[Any], Any] | None = None,
        reference: Column | None = None,
        w1: Column = 1,
        w2: Column = 1,
        particle_weight: Column = 1,
        event_weight: Column = 1,
        weighting: str = "triplets",
        centrality: Any = None,
        strata: Sequence[Any] | None = None,
        spectra: Mapping[str, Spectrum] | None = None,
        subevents: Mapping[str, AnySubevent] | None = None,
        methods: Mapping[str, AnyMethod] | None = None,
        correlations: Mapping[str, Iterable[tuple[str, int]]] | None = None,
        cumulants: Iterable[Sequence[int]] | None = None,
        multiplicity: int | Sequence[int] | None = None,
        r0: float | Sequence[float] | None = None,
        acceptance_axes: Sequence[Any] | None = None,
        rotate: bool = False,
        recoil: Column | None = None,
        subsamples: int = 32,
        seed: int = 0,
        extraction: Extraction | None = None,
    ) -> None:
        require_collection(particles)
        if not (prepare is None or callable(prepare)):
            raise TypeError(f"prepare={prepare!r} must be a function from events to events")
        if rotate not in (True, False):
            raise TypeError(f"rotate={rotate!r} must be True or False; seed= chooses the angles")
        particles, weighting = with_plain_text((particles, weighting))
        spectra, subevents, methods = with_plain_text((spectra, subevents, methods))
        correlations, strata = with_plain_text(correlations), keyword_checks.listed_strata(strata)
        self._particles, self._prepare = particles, prepare
        self._centrality = centrality if isinstance(centrality, Centrality) else None
        classes = self._centrality.axis if self._centrality else centrality
        self._columns: dict[str, Any] = {
            "reference": or_one(reference),
            "w1": or_one(w1),
            "w2": or_one(w2),
            "particle_weight": or_one(particle_weight),
            "event_weight": or_one(event_weight),
            "recoil": recoil,
        }
        if isinstance(recoil, bool):
            raise TypeError(
                f"recoil={recoil} must be the column of the particles' pT, such as 'pt'"
            )
        given = {keyword: x for keyword, x in self._columns.items() if x is not None}
        names: dict[str, Any] = {keyword: column_name(x, keyword) for keyword, x in given.items()}
        settings = Settings(
            **names,
            weighting=weighting,
            centrality=None if classes is None else Axis.from_hist(classes, "centrality"),
            cumulants=keyword_checks.checked_cumulants(() if cumulants is None else cumulants),
            strata=keyword_checks.checked_strata(strata, r0),
            r0=keyword_checks.checked_radii(r0, multiplicity),
            rotate=bool(rotate),
            subsamples=whole_number(subsamples, "subsamples", 2),
            seed=whole_number(seed, "seed", 0, 2**64 - 1),
        )
        drawn = keyword_checks.checked_multiplicity(multiplicity, settings)
        self._subevents = completed_subevents(
            {} if subevents is None else subevents, particles, self._columns
        )
        recorded, self._planes = checked_methods(
            {} if methods is None else methods, self._subevents
        )
        self._methods = dict(methods or {})
        functions: list[Collection] = []
        of_subevents = subevent_settings(self._subevents | self._planes, functions)
        of_spectra = keyword_checks.checked_spectra(
            {} if spectra is None else spectra, particles, functions
        )
        self._spectra = dict(spectra or {})
        self._settings = replace(
            settings,
            multiplicity=drawn,
            spectra=of_spectra,
            subevents=of_subevents,
            methods=recorded,
            correlations=checked_correlations(
                {} if correlations is None else correlations, self._subevents, self._spectra
            ),
        )
        self._acceptance_axes = keyword_checks.checked_acceptance_axes(acceptance_axes)
        keyword_checks.require_consistent(self._settings, self._acceptance_axes)
        self.extraction = checked_extraction(extraction, self._settings)
        self._calibrations: dict[str | None, SharedCalibration] = {}
        # Read here, as a worker may not have the files.
        texts = {keyword: source_of(function) for keyword, function in self._functions.items()}
        self._sources = {keyword: text for keyword, text in texts.items() if text}
        # With `_columns` and `extraction`, all that builds this processor again.
        self._keywords: dict[str, Any] = {
            "particles": particles,
            "prepare": prepare,
            "weighting": weighting,
            "centrality": centrality,
            "strata": strata,
            "spectra": self._spectra,
            "subevents": dict(subevents or {}),
            "methods": self._methods,
            "correlations": {name: x.slots for name, x in self._settings.correlations.items()},
            "cumulants": list(map(harmonics_of, settings.cumulants)),
            "multiplicity": drawn[0] if drawn and len(set(drawn)) == 1 else drawn,
            "r0": settings.r0 or None,
            "acceptance_axes": (),
            "rotate": rotate,
            "subsamples": subsamples,
            "seed": seed,
        }

    def _varied(self, changes: Mapping[str, Any]) -> DirectedFlowProcessor:
        """Build this processor again with some keywords changed, for `Systematics`."""
        if not self._keywords:
            raise ValueError("this processor was pickled by an earlier release: build it again")
        keywords: dict[str, Any] = {
            **self._keywords,
            **self._columns,
            "extraction": self.extraction,
        }
        unknown = sorted(set(changes) - set(keywords))
        if unknown:
            raise TypeError(
                f"{unknown} are no keywords of the processor: choose from {[*keywords]}"
            )
        varied = DirectedFlowProcessor(**keywords | dict(changes))
        varied._settings = replace(varied._settings, is_variation=True)
        return varied

    @property
    def _output_bytes(self) -> int:
        return sum(keyword_checks.output_parts(self._settings, self._acceptance_axes).values())

    @property
    def _preparation(self) -> Preparation:
        return Preparation(self._prepare, self._centrality)

    @property
    def _functions(self) -> dict[str, Any]:
        """The user's functions and tables, by the keywords that they were given for."""
        found = {"particles": self._particles, "prepare": self._prepare, **self._columns}
        found["centrality"] = self._centrality
        for name, x in self._spectra.items():
            keywords = "select", "sign", "w1", "particles", "particle_weight", "recoil"
            columns = {keyword: getattr(x, keyword) for keyword in keywords}
            columns |= {f"daughters[{k}]": column for k, column in enumerate(x.daughters or ())}
            found |= {spectrum_keyword(name, key): column for key, column in columns.items()}
        for name, subevent in (self._subevents | self._planes).items():
            # What a subevent inherits is listed already.
            own = ((k, x) for k, x in vars(subevent).items() if x is not self._columns.get(k))
            found |= {f"subevents[{name!r}] {keyword}": x for keyword, x in own}
        return {
            keyword: x for keyword, x in found.items() if callable(x) or isinstance(x, Centrality)
        }

    def _settings_with_sources(self) -> Settings:
        functions = self._functions
        sources = {key: (with_numbers(x, functions[key]),) for key, x in self._sources.items()}
        return replace(self._settings, sources=dict(sources))

    @property
    def needs_calibration(self) -> bool:
        """Whether this is the first of two passes."""
        return bool(self._settings.strata) and not self._settings.calibrated

    def calibrated(self, first_pass: Any) -> DirectedFlowProcessor:
        """The processor for the second pass, which removes the detector's changes among ``strata``.

        ``first_pass`` is an output, with or without `postprocess`, or the path of a saved one. Each
        dataset takes its own calibration; ``out[dataset]`` serves any dataset. Workers read a
        calibration above 4 MiB from that path, once each, or else from a temporary file.

        Examples
        --------
        >>> import coffea_dirflow as dirflow
        >>> events = dirflow.toy.Toy(runs=[7, 8]).generate(1000)
        >>> flow = DirectedFlowProcessor("Track", w1="y", strata=["run"])
        >>> second = flow.calibrated(flow.process(events))
        >>> second.process(events)["events"]["calibration"].event_counts.sum(axis=1) > 400
        array([ True,  True])
        """
        if not self._settings.strata:
            raise ValueError(
                "calibrated() needs to know when the detector changes: give the processor "
                "strata=, such as strata=['run'], and make a first pass with it"
            )
        second = copy.copy(self)
        second.__dict__.update(
            _settings=replace(self._settings, calibrated=True),
            _calibrations=shared_calibrations(first_pass, self._settings),
        )
        return second

    def _calibration_for(self, dataset: str) -> Calibration | None:
        """Give the calibration of a dataset in a second pass, and None in any other."""
        if not self._calibrations:
            return None
        source = self._calibrations.get(dataset, self._calibrations.get(None))
        if source:
            return source.get()
        known = list(self._calibrations)
        raise ValueError(
            f"the first pass has no dataset {dataset!r}, only {known}: include it there, or, if "
            f"it has the same detector and collisions, use calibrated(out[{known[0]!r}])"
        )

    def process(self, events: ak.Array) -> dict[str, Any]:
        """Give ``{dataset: {"sums", "acceptance", "multiplicity", "cutflow"}}`` for one chunk.

        ``strata`` add ``"calibration"``, a `Centrality` adds ``"estimator"``, and subevents of
        other collections add ``"subevent_acceptance"``. The dataset is ``"events"`` for an array
        with no metadata.
        """
        dataset = dataset_of(events)
        with reading(events):
            shared = SharedEvents(events)
            task = self._task(shared, dataset)
            (sums,) = fill(shared, [task])
        return {dataset: self._output_of(sums, task.histograms)}

    def _task(self, shared: SharedEvents, dataset: str) -> FillTask:
        """Read what this analysis needs of a chunk, and make the empty sums for it."""
        read = shared.read
        try:
            events = shared.prepared(self._preparation)
            particles = shared.particles(self._preparation, self._particles)
        except Exception:
            # A tree that never got an event may never have got its branches.
            if read:
                raise
            events, particles = shared.prepared(Preparation()), None
        axes = self._acceptance_axes_for(particles)

        calibration = self._calibration_for(dataset) if len(events) else None
        rows = SumRows(self._settings_with_sources())
        rows.count("events_read", read)
        rows.count("events_cut", read - len(events))
        chunk = self._read(shared, particles, axes or ()) if len(events) else None
        histograms = Histograms(self._settings, axes)
        if self._centrality and not self._settings.is_variation:
            values = weights = np.zeros(0)
            if chunk:
                values, weights = shared.estimators[self._preparation], chunk.event_weight
            histograms.estimator = estimator_histogram(self._centrality, values, weights)
        return FillTask(rows, histograms, self._preparation, chunk, calibration)

    def _output_of(self, sums: FlowSums, histograms: Histograms) -> DatasetOutput:
        output = DatasetOutput(sums=sums)
        if histograms.has_acceptance:
            output["acceptance"] = histograms.acceptance(self._acceptance_axes is None)
        of_subevents = histograms.subevent_acceptance
        if of_subevents:
            output["subevent_acceptance"] = of_subevents
        output.update(multiplicity=histograms.multiplicity, cutflow=sums.cutflow)
        if histograms.estimator is not None:
            output["estimator"] = histograms.estimator
        if self._settings.strata:
            output["calibration"] = sums.calibration
        return output

    def _acceptance_axes_for(self, particles: Particles | None) -> tuple[Axis, ...] | None:
        """Choose the axes of the acceptance histogram, or None to make none.

        A variation has none, and nor has a chunk with no fields to choose the default axes by.
        """
        if self._settings.is_variation:
            return None
        if self._acceptance_axes is not None or particles is None:
            return self._acceptance_axes
        found = (
            [x for x in axes if x.name in particles.fields] for axes in DEFAULT_ACCEPTANCE_AXES
        )
        return tuple(axes[0] for axes in found if axes)

    def _read(
        self, shared: SharedEvents, particles: Particles | None, acceptance_axes: Sequence[Axis]
    ) -> Chunk:
        """Evaluate all columns on the prepared events, as flat arrays."""
        weights = {x: self._columns[x] for x in ("w1", "w2", "particle_weight", "recoil")}
        reference = Subevent(self._columns["reference"], **weights)
        return read_chunk(
            shared.prepared(self._preparation),
            particles,
            partial(shared.particles, self._preparation),
            self._settings,
            event_weight=self._columns["event_weight"],
            subevents={REFERENCE: reference, **self._subevents, **self._planes},
            spectra=self._spectra,
            acceptance_axes=acceptance_axes,
        )

    def postprocess(self, accumulator: Mapping[str, Any]) -> dict[str, Any]:
        """A copy of the merged output, with ``"result"`` added to each dataset.

        It never raises because of the data: what cannot be measured is NaN with a reason.
        """
        finished = dict(accumulator)
        for dataset, output in accumulator.items():
            if is_flow_output(output):
                result = FlowResult(output["sums"], self.extraction)
                finished[dataset] = DatasetOutput(output, result=result)
                issue_warnings(dataset, result)
        return finished

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A processor pickled in an earlier format lacks these.
        later = "_subevents", "_methods", "_planes", "_calibrations", "_sources", "_keywords"
        self.__dict__.update({name: {} for name in later} | state)
        self._columns = {"recoil": None} | self._columns

    def __repr__(self) -> str:
        defaults = dict(Settings().described())
        shown: dict[str, Any] = {"particles": column_name(self._particles, "particles")}
        if self._prepare:
            shown["prepare"] = column_name(self._prepare, "prepare")
        shown |= {k: x for k, x in self._settings.described() if defaults.get(k, x) != x}
        if self._centrality:
            shown["centrality"] = self._centrality
        correlations = {name: list(x.slots) for name, x in self._settings.correlations.items()}
        named = {
            "spectra": self._spectra,
            "subevents": self._subevents,
            "methods": self._methods,
            "correlations": correlations,
        }
        arguments: dict[str, Any] = shown | {key: x for key, x in named.items() if x}
        choices = changed_choices(Extraction(), self.extraction)
        if choices:
            arguments["extraction"] = call_text("Extraction", **choices)
        return str(call_text("DirectedFlowProcessor", **arguments))
