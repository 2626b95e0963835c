"""Columns of weights, made from the output of an earlier run or from an efficiency map."""
