"""`decide`: the best strategy of an influence diagram, and its sensitivity to each parameter."""
