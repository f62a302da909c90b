"""`explain`: the answer as an exact function of one parameter or of two."""
