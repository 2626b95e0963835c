"""The checks of an extracted flow, each of which may give a warning."""
