"""Flow methods, each a short formula over cumulants: see "Methods" in docs/method.md."""
