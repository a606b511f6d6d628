"""`proxring compare`: every combination of methods and settings, and what each one cost."""
