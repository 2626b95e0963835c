"""The sums of a pass, which merge, regroup, and open from earlier formats."""
