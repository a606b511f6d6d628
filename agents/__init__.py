"""One party's private problem, the methods, and the agent process."""
