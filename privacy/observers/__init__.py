"""What an observer knows and sees: the public facts, its tapes, and the view made of them."""
