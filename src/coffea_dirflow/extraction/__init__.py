"""From merged sums to cumulants and flow, for every jackknife replica."""
