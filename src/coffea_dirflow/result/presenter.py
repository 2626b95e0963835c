"""Turns internal arrays, which always have a class dimension, into what users see."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..extraction.jackknife import Quantity
from .estimate import Estimate, plain, root_of
from .replicas import Origin, Replicas


@dataclass(frozen=True)
class Presenter:
    errors: str
    has_classes: bool
    #: The value and error of each class's V2, if the user gave it.
    given_v2: tuple[Hashable, ...] = ()
    origin: Origin | None = None

    def with_jackknife(self) -> Presenter:
        """For what has no formula error."""
        return replace(self, errors="jackknife")

    def array(self, array: np.ndarray) -> Any:
        return array if self.has_classes else plain(array[0])

    @np.errstate(all="ignore")
    def estimate(
        self, quantity: Quantity, degree: int = 1, sign: np.ndarray | int = 1, name: str = ""
    ) -> Estimate:
        """The estimate of a quantity, or of its root, to which its interval is mapped."""
        root = quantity if degree == 1 else quantity.root(degree, sign, "")
        replicas = Replicas.of(root, self.given_v2, self.origin)
        sigmas = quantity.jackknife_error, quantity.formula_error
        estimate = root_of(
            quantity.value, sigmas, self.errors, quantity.reason, replicas, degree, sign, name
        )
        return estimate if self.has_classes else estimate[0]
