"""Values with errors: their arithmetic, their averages, and fits of their slopes."""
