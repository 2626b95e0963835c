"""The model of a detector that is uneven in azimuth, and the flow that solves it."""
