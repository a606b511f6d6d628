"""Section 5 of Iiduka's paper, run again."""
