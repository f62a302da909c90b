"""Turn what users type into nodes, states, evidence, targets and goals, and back into text."""
