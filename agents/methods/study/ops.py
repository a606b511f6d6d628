"""The requests of a study. All need protocol 3."""

# Counts and sums of columns, and then their squared distances from the pooled means.
TALLY = "tally"
SQUARES = "squares"
# For [describe]: the rows in each level.
LEVELS = "levels"
# Values outside their public bounds.
OUTSIDE = "outside"
# Each site tests itself against the pooled figures. Then those that differ most are counted.
CONTRAST = "contrast"
DIFFER = "differ"
# Before an op of Newton's method: it is about the table's loss alone, without any penalty.
ON_LOSS = "loss."
# Their names, spelled out since every party reads this file, and few need that method.
LOSS_OPS = ("columns", "design", "still", "newton")

OWN = (TALLY, SQUARES, LEVELS, OUTSIDE, CONTRAST, DIFFER)
