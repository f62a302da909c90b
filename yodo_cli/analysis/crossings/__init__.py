"""The one search for crossings: the values of a parameter at which a conclusion flips.

`linear` has the closed form, and `roots` the root finder for every function that is not linear.
`curves` applies them to alternatives that can be listed, such as states. `best_response` applies
them to strategies, of which there are too many to list.
"""
