"""One self-contained HTML page for one run, or for several side by side."""
