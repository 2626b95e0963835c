"""Tell the signal of a `Peak` from its background, in the sums themselves: Eqs. (29) and (30)."""
