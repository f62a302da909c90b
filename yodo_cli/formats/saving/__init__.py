"""Save a network as BIF, XDSL, NET or DNE. Nothing is changed or left out without a notice."""
