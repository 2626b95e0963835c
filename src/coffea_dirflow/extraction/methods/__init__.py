"""What every method shares: its cumulants in a uniform detector, and the flow that follows."""
