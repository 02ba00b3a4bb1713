"""Each risk method as vectors that add up over positions, and a way to read them."""
