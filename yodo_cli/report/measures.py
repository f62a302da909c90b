"""Every measure that a view ranks or explains, declared once."""

from dataclasses import dataclass, replace

import numpy as np

from yodo_cli.model.arrays import Floats


@dataclass(frozen=True)
class Measure:
    table: str
    column: str
    heading: str
    """Of its column in a view."""
    name: str
    """As it stands in a sentence."""
    meaning: str
    """For the glossary, without a full stop."""
    largest_first: bool = True
    """Whether it ranks by size from the largest, or else by value from the lowest."""

    @property
    def described(self) -> str:
        return f"{self.name} ({self.meaning})"

    def scores(self, values: Floats) -> Floats:
        """Score for `analysis.ranking`. What has no effect at all is NaN, and is not ranked."""
        return np.where(values == 0, np.nan, -np.abs(values)) if self.largest_first else values

    def under(self, column: str) -> "Measure":
        """Give the same measure as another column holds it, such as its worst case."""
        return replace(self, column=column)


PARAMETER_SORTS = {
    "sensitivity": Measure(
        "parameters",
        "sensitivity_value",
        "Slope",
        "sensitivity value",
        "the size of the slope",
    ),
    "swing": Measure(
        "parameters",
        "swing",
        "Swing",
        "swing",
        "how far the answer moves over the parameter's spread",
    ),
    "flip": Measure(
        "parameters",
        "flip_distance",
        "To flip",
        "flip distance",
        "the smallest edit that changes the conclusion",
        largest_first=False,
    ),
    "proximity": Measure(
        "parameters",
        "vertex_proximity",
        "Vertex",
        "vertex proximity",
        "the distance to the value at which the slope's size is 1",
        largest_first=False,
    ),
    "curvature": Measure(
        "parameters", "second_derivative", "Curve", "curvature", "the size of the second derivative"
    ),
    "max-slope": Measure(
        "parameters",
        "max_derivative",
        "Steepest",
        "largest slope",
        "anywhere between 0 and 1",
    ),
}
"""By the word that `--sort` takes in `analyze` and `decide`."""
SENSITIVITY, SWING, FLIP = (PARAMETER_SORTS[sort] for sort in ("sensitivity", "swing", "flip"))

NODE_SORTS = {
    "information": Measure(
        "influence",
        "mutual_information",
        "Bits",
        "mutual information",
        "how much observing the node tells about the target, on average",
    ),
    "variance": Measure(
        "influence",
        "variance_reduction",
        "Variance",
        "variance reduction",
        "how much of the target's variance observing the node removes, on average",
    ),
    "range": Measure(
        "influence",
        "range",
        "Range",
        "the range of the answer",
        "the highest answer that observing the node could give, less the lowest",
    ),
    "flip": Measure(
        "influence",
        "flip_probability",
        "Flips",
        "the chance of another conclusion",
        "the chance that observing the node changes the conclusion",
    ),
    "birnbaum": Measure(
        "what_if",
        "birnbaum",
        "Birnbaum",
        "Birnbaum importance",
        "the answer in this state, less the answer in any other",
    ),
    "criticality": Measure(
        "what_if",
        "criticality",
        "Criticality",
        "criticality",
        "the fraction of the answer that would go if this state were ruled out",
    ),
    "diagnostic": Measure(
        "what_if",
        "diagnostic",
        "Diagnostic",
        "diagnostic importance",
        "the probability of this state once the target is known to hold",
    ),
    "raw": Measure(
        "what_if",
        "raw",
        "RAW",
        "risk achievement worth",
        "by what factor the answer rises in this state",
    ),
    "rrw": Measure(
        "what_if",
        "rrw",
        "RRW",
        "risk reduction worth",
        "by what factor the answer falls if this state is ruled out",
    ),
}
"""By the word that `--sort` takes in `influence`."""
NODE_MEASURES = [measure for measure in NODE_SORTS.values() if measure.table == "influence"]
STATE_MEASURES = [measure for measure in NODE_SORTS.values() if measure.table == "what_if"]

INPUT_FIRST_ORDER = Measure(
    "influence",
    "first_order",
    "First-order",
    "first-order Sobol index",
    "the fraction of the answer's variance over the inputs that one explains alone",
)
INPUT_TOTAL = Measure(
    "influence",
    "total",
    "Total",
    "total Sobol index",
    "the fraction that is left when all the other inputs are known",
)
PLAUSIBILITY = Measure(
    "findings",
    "plausibility",
    "Plausibility",
    "plausibility",
    "the probability of this evidence given the other evidence",
    largest_first=False,
)
ROW_FIRST_ORDER = Measure(
    "sobol",
    "first_order",
    "First order",
    "first-order index",
    "the fraction of the answer's variance that knowing it exactly would remove",
)
ROW_TOTAL = Measure(
    "sobol",
    "total",
    "Total",
    "total index",
    "the fraction of the answer's variance that it accounts for, alone or with others",
)
INFORMATION_VALUE = Measure(
    "information",
    "value",
    "Would add",
    "value of information",
    "what it would add to the expected utility to learn a node for sure, and at no cost, just "
    "before a decision (EVPI)",
)
QUERY_FLIP = FLIP.under("min_flip_distance")


def node_sort(sort: str | None, mean: bool) -> Measure:
    """Look up a sort of `influence`. By default it is information, or variance for a mean."""
    return NODE_SORTS.get(sort or "", NODE_SORTS["variance" if mean else "information"])


def whole_node_sort(sort: str | None, mean: bool) -> Measure:
    """Do the same among the measures that a node has as a whole, and not for each state."""
    measure = node_sort(sort, mean)
    return measure if measure in NODE_MEASURES else node_sort(None, mean)
