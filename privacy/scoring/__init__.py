"""The truth, and how far a guess is from it. No attack may import this."""
