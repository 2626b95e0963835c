"""The results of systematic variations, and the budgets of errors that they give."""
