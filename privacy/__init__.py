"""What each observer sees, and what can be rebuilt from it."""
