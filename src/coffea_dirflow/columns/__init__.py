"""From awkward arrays and the user's columns to flat numpy arrays, reading only what is used."""
