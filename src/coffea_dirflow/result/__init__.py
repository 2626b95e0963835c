"""What users read: estimates, warnings and tables."""
