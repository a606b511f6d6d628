"""One agent's part of the problem, and the solver for its own proxes."""
