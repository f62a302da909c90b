"""`yodo bench`: timing yodo, and comparing it with pgmpy and pyAgrum."""
