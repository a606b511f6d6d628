"""The methods. None of them does I/O."""
