"""Plain data that says what is summed: the series algebra, axes, selections and settings."""
