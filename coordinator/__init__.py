"""The operator, the launcher, deployment and run records."""
