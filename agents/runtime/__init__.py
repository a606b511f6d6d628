"""The running agent: its process, roles, checkpoints and history."""
