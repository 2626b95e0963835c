"""The particles of interest of one stack in one block, and their bins."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from ..kernels import binning
from ..kernels.lanes import WIDTH
from .block_reader import Window
from .blocks import Block
from .cell_numbers import add_axis
from .joint_spectra import Stack, binning_of


@dataclass(frozen=True)
class Interest:
    """Arrays like a `Block`'s: its own, or for a sparse stack only the part that is selected."""

    stack: Stack
    offsets: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    weights: np.ndarray
    omega: np.ndarray
    sign: np.ndarray
    #: Each particle's bin among all of the stack; negative if it has none.
    cells: np.ndarray

    @property
    def particles(self) -> tuple[np.ndarray, ...]:
        """As the kernels of bins take them."""
        return self.offsets, self.cos, self.sin, self.weights, self.omega, self.sign, self.cells


def interest_in(block: Block, stack: Stack) -> Interest | None:
    """None if the stack is sparse and has no particle here. It outdates the last one."""
    window, members = block.window, stack.members
    numbers = window.part(members.numbers, np.uint8)
    offsets, weights = window.offsets, block.weights

    def pick(values: np.ndarray) -> np.ndarray:
        return values.take(padded)[: len(chosen)] if members.is_sparse else values

    if members.is_sparse:
        chosen = window.once(("chosen", id(members)), lambda: np.flatnonzero(numbers != 0))
        if not len(chosen):
            return None
        # Kernels read past the end.
        padded = np.concatenate([chosen, np.zeros(WIDTH, chosen.dtype)])
        offsets, weights = chosen.searchsorted(offsets), weights.take(padded, axis=1)

    omega, size = pick(block.omega), prod(stack.definition.shape)
    cells = window.buffer("cells", np.int64)[: len(omega)]
    binning.stack_cells(pick(numbers), _bins(window, stack, pick, len(omega)), size, omega, cells)
    sign = window.constant(1.0)[: len(omega)]
    if stack.columns.sign is not None:
        given = pick(window.part(stack.columns.sign))
        sign = np.sign(given, out=window.buffer("sign")[: len(given)])
    return Interest(stack, offsets, pick(block.cos), pick(block.sin), weights, omega, sign, cells)


def _bins(
    window: Window, stack: Stack, pick: Callable[[np.ndarray], np.ndarray], count: int
) -> np.ndarray:
    """Along the axes, which other stacks and variations may have too."""
    key = binning_of(stack.definition), id(stack.members) if stack.members.is_sparse else None

    def find() -> np.ndarray:
        bins = window.buffer(key, np.int64)[:count]
        bins[:] = 0
        for axis, column in zip(stack.definition.axes, stack.columns.coordinates, strict=True):
            add_axis(bins, axis, pick(window.part(column)), flow=False)
        return bins

    return window.once(key, find)
