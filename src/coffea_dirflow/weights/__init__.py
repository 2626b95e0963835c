"""Weights for a new run, made from the output of an earlier one."""
