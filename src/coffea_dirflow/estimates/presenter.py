"""Turns internal arrays, which always have a class dimension, into what users see."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..extraction.given_recoil import recoil_keys
from ..extraction.jackknife import Quantity
from ..extraction.options import Extraction, given_v2
from ..sums.flow_sums import FlowSums
from .averaging import ClassAverage, wide_classes
from .estimate import Estimate, assembled, plain
from .intervals import root_fields
from .replicas import Origin, Replicas
from .traits import FitChoices, Traits


@dataclass(frozen=True)
class Presenter:
    """Makes estimates and plain arrays of one result, averaged over classes if that was chosen.

    What it takes has the measured classes on its first axis, or on the second after the replicas.
    """

    errors: str
    #: Whether what users see has a class dimension.
    has_classes: bool
    #: The value and error of each class's V2, if the user gave it.
    given_v2: tuple[Hashable, ...] = ()
    origin: Origin | None = None
    average: ClassAverage | None = None
    #: The events or particles in each measured class, in the shape of what is presented.
    counts: Any = None
    #: The same with their weights, where the sums hold that.
    yields: Any = None
    #: What tells each class's K from any other, if it has an error of its own.
    given_recoil: tuple[Hashable, ...] = ()
    #: Those of the estimates that it makes.
    traits: Traits = Traits()  # noqa: RUF009 - it is frozen

    @classmethod
    def of(cls, sums: FlowSums, extraction: Extraction) -> Presenter:
        """Give the presenter of the default cumulants' integrated values."""
        settings = sums.definition
        given = given_v2(extraction, settings.classes) or ()
        wide = wide_classes(extraction, settings)
        classes = wide[0] if wide else settings.centrality
        presenter = cls(
            "jackknife" if wide else extraction.errors,
            classes is not None,
            tuple(zip(*(x.tolist() for x in given), strict=True)),
            None if settings.is_variation else Origin.of(sums),
            ClassAverage.of(sums, wide[1]) if wide else None,
            given_recoil=recoil_keys(extraction.recoil, settings),
        )
        presenter = presenter.on_axes((classes,) if classes else (), extraction)
        return presenter.in_events(sums.event_counts.sum(axis=1))

    def on_axes(self, axes: tuple[Axis, ...], extraction: Extraction | None = None) -> Presenter:
        """Give a presenter of estimates with these axes, that of the classes included."""
        choices = frozenset([FitChoices.of(extraction)]) if extraction else self.traits.choices
        class_name = axes[0].name if self.has_classes else None
        return replace(self, traits=Traits(axes, class_name, choices))

    def with_jackknife(self) -> Presenter:
        """Give a presenter for quantities that have no formula error."""
        return replace(self, errors="jackknife")

    def counting(self, counts: np.ndarray, yields: np.ndarray | None = None) -> Presenter:
        """Give a presenter whose averages weigh by these ``yields``, or else by the ``counts``."""
        shaped = None if yields is None else yields.reshape(counts.shape)
        return replace(self, counts=counts, yields=shaped)

    @property
    def weights(self) -> np.ndarray:
        """What a mean over classes or hemispheres weighs by."""
        if self.yields is not None:
            return self.yields
        return self.average.with_event_weights(self.counts) if self.average else self.counts

    def in_events(self, events: np.ndarray) -> Presenter:
        """Give a presenter whose averages weigh by the reference particles of so many events."""
        if not self.average:
            return self
        return self.counting(np.where(events == 0, 0, events * self.average.particles_per_event))

    def _shown(self, array: np.ndarray) -> Any:
        # A copy, as a user may change it, and other results of the same sums share the array.
        return plain(np.array(array if self.has_classes else array[0]))

    def array(self, array: np.ndarray) -> Any:
        """Present plain values, which are averaged over classes."""
        return self._shown(self.average.mean(array, self.weights) if self.average else array)

    def total(self, counts: np.ndarray) -> Any:
        """Present counts, which are added up over classes."""
        return self._shown(self.average.total(counts) if self.average else counts)

    def error(self, errors: np.ndarray) -> Any:
        """Present independent errors, as those of an average over classes."""
        return self._shown(self.average.error(errors, self.weights) if self.average else errors)

    @np.errstate(all="ignore")
    def estimate(
        self, quantity: Quantity, degree: int = 1, sign: np.ndarray | int = 1, name: str = ""
    ) -> Estimate:
        """Present a quantity, or ``sign`` × its root of this ``degree``."""
        root = quantity if degree == 1 else quantity.root(degree, sign, "")
        replicas = Replicas.of(root, self.given_v2, self.origin, self.given_recoil)
        sigmas = quantity.jackknife_error, quantity.formula_error
        fields = root_fields(
            quantity.value, sigmas, self.errors, quantity.reason, degree, sign, name
        )
        traits = self.traits
        if not self.has_classes:
            traits = replace(traits, axes=(None, *traits.axes))
        if self.average:
            estimate = self.average.estimate(
                assembled(fields, replicas, None), self.weights, traits
            )
        else:
            estimate = assembled(fields, replicas, traits)
        return estimate if self.has_classes else estimate[0]
