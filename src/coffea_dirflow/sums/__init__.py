"""Run the kernels over a chunk, and hold what they give in a form that merges."""
