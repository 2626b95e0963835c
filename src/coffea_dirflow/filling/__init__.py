"""Run the kernels over a chunk of events, block by block, to fill its sums."""
