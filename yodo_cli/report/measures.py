"""Every measure and term that a view ranks by or explains, declared once."""

from dataclasses import dataclass, replace

import numpy as np

from yodo_cli.model.arrays import Floats


@dataclass(frozen=True)
class Term:
    """A word that the notes under a table and the page's glossary explain."""

    heading: str
    """As it stands above a column."""
    name: str
    """As it stands in a sentence."""
    meaning: str
    """Its definition, without a full stop."""
    remark: str = ""
    """Further sentences, for the glossary only."""

    @property
    def described(self) -> str:
        return f"{self.name} ({self.meaning})"

    def qualified(self, words: str) -> "Term":
        """Give the same term, with these words added to its definition."""
        return Term(self.heading, self.name, self.meaning + words, self.remark)


@dataclass(frozen=True, kw_only=True)
class Measure(Term):
    """A column of a report table by which its rows can be ranked."""

    table: str
    column: str
    largest_first: bool = True
    """Whether it ranks by size from the largest, or else by value from the lowest."""

    def scores(self, values: Floats) -> Floats:
        """Score for `analysis.ranking`. What has no effect at all is NaN, and is not ranked."""
        return np.where(values == 0, np.nan, -np.abs(values)) if self.largest_first else values

    def under(self, column: str) -> "Measure":
        """Give the same measure as another column holds it, such as its worst case."""
        return replace(self, column=column)


PARAMETER_SORTS = {
    "sensitivity": Measure(
        "Slope",
        "sensitivity value",
        "the size of the slope",
        "For a probability, a value above 1 deserves a second look.",
        table="parameters",
        column="sensitivity_value",
    ),
    "swing": Measure(
        "Swing",
        "swing",
        "how far the answer moves over the parameter's spread",
        table="parameters",
        column="swing",
    ),
    "flip": Measure(
        "To flip",
        "flip distance",
        "the smallest edit that changes the conclusion",
        "It is none if no value does.",
        table="parameters",
        column="flip_distance",
        largest_first=False,
    ),
    "proximity": Measure(
        "Vertex",
        "vertex proximity",
        "the distance to the value at which the slope's size is 1",
        "When it is small, a gentle slope can turn steep nearby. A linear function has none.",
        table="parameters",
        column="vertex_proximity",
        largest_first=False,
    ),
    "curvature": Measure(
        "Curve",
        "curvature",
        "the size of the second derivative",
        "It tells how quickly the slope changes.",
        table="parameters",
        column="second_derivative",
    ),
    "max-slope": Measure(
        "Steepest",
        "largest slope",
        "the steepest slope anywhere between 0 and 1",
        table="parameters",
        column="max_derivative",
    ),
}
"""By the word that the sort option takes in `analyze` and `decide`."""
SENSITIVITY, SWING, FLIP = (PARAMETER_SORTS[sort] for sort in ("sensitivity", "swing", "flip"))

NODE_SORTS = {
    "information": Measure(
        "Bits",
        "mutual information",
        "how much observing the node tells about the target, on average",
        table="influence",
        column="mutual_information",
    ),
    "variance": Measure(
        "Variance",
        "variance reduction",
        "how much of the target's variance observing the node removes, on average",
        table="influence",
        column="variance_reduction",
    ),
    "range": Measure(
        "Range",
        "the range of the answer",
        "the highest answer that observing the node could give, less the lowest",
        table="influence",
        column="range",
    ),
    "flip": Measure(
        "Flips",
        "the chance of another conclusion",
        "the chance that observing the node changes the conclusion",
        table="influence",
        column="flip_probability",
    ),
    "birnbaum": Measure(
        "Birnbaum",
        "Birnbaum importance",
        "the answer in this state, less the answer in any other",
        table="what_if",
        column="birnbaum",
    ),
    "criticality": Measure(
        "Criticality",
        "criticality",
        "the fraction of the answer that would go if this state were ruled out",
        table="what_if",
        column="criticality",
    ),
    "diagnostic": Measure(
        "Diagnostic",
        "diagnostic importance",
        "the probability of this state once the target is known to hold",
        table="what_if",
        column="diagnostic",
    ),
    "raw": Measure(
        "RAW",
        "risk achievement worth",
        "by what factor the answer rises in this state",
        table="what_if",
        column="raw",
    ),
    "rrw": Measure(
        "RRW",
        "risk reduction worth",
        "by what factor the answer falls if this state is ruled out",
        table="what_if",
        column="rrw",
    ),
}
"""By the word that the sort option takes in `influence`."""
NODE_MEASURES = [measure for measure in NODE_SORTS.values() if measure.table == "influence"]
STATE_MEASURES = [measure for measure in NODE_SORTS.values() if measure.table == "what_if"]

INPUT_FIRST_ORDER = Measure(
    "First-order",
    "first-order Sobol index",
    "the fraction of the answer's variance over the inputs that one explains alone",
    table="influence",
    column="first_order",
)
INPUT_TOTAL = Measure(
    "Total",
    "total Sobol index",
    "the fraction of that variance that is left when all the other inputs are known",
    table="influence",
    column="total",
)
PLAUSIBILITY = Measure(
    "Plausibility",
    "plausibility",
    "the probability of this evidence given the other evidence",
    table="findings",
    column="plausibility",
    largest_first=False,
)
ROW_FIRST_ORDER = Measure(
    "First order",
    "first-order index",
    "the fraction that knowing the row or CPT exactly would remove",
    table="sobol",
    column="first_order",
)
ROW_TOTAL = Measure(
    "Total",
    "total index",
    "the fraction of the answer's variance that a row or CPT accounts for, alone or with others",
    "It would remain if everything else were known exactly.",
    table="sobol",
    column="total",
)
INFORMATION_VALUE = Measure(
    "Would add",
    "value of information",
    "what it would add to the expected utility to learn a node for sure, and at no cost, just "
    "before a decision (EVPI)",
    table="information",
    column="value",
)
QUERY_FLIP = FLIP.under("min_flip_distance")

PAIR_SLOPE = Measure(
    "sv_max",
    "sv_max",
    "the steepest slope when edited together",
    "It is the square root of the sum of two parameters' squared slopes.",
    table="pairs",
    column="sv_max",
)
REACH = Measure(
    "Probability",
    "probability of the rule",
    "the probability of the situation in which a rule applies",
    table="strategy",
    column="reach",
)

PARAMETER = Term(
    "Parameter",
    "parameter",
    "one probability in a conditional probability table (CPT)",
    "A=a | B=b is the probability that A is a when its parent B is b. When it is edited, the rest "
    "of its row is rescaled to sum to 1.",
)
DECISION_PARAMETER = replace(
    PARAMETER, meaning="one probability, utility or weight in the model's tables"
)
ANSWER = Term("Answer", "result", "the target's probability or expected value, given the evidence")
CONCLUSION = Term(
    "Conclusion",
    "conclusion",
    "the most likely state, whether an event is more likely than not, or the side of a threshold "
    "that the answer is on",
    "It flips when an edit changes it.",
)
SLOPE = Term(
    "Slope",
    "slope",
    "the change in the answer per unit of edit",
    "With a slope of +0.5, raising the parameter by 0.02 raises the answer by about 0.01.",
)
ADMISSIBLE = Term("Admissible", "admissible region", "the values for which the conclusion holds")
SCIENTIFIC_NOTATION = Term(
    "2.50e-4", "scientific notation", "2.50 times 10 to the power of -4, or 0.00025"
)

STRATEGY = Term(
    "Strategy",
    "strategy",
    "an option for each decision, in each situation that can be known by then",
)
EXPECTED_UTILITY = Term(
    "Expected utility",
    "expected utility",
    "the mean of the total utility under the strategy",
    "It is the answer here, and the conclusion is that the strategy is the best.",
)

WITHOUT_EVIDENCE = Term(
    "Without it", "without it", "the answer and the conclusion from the other evidence alone"
)
WEIGHT_OF_EVIDENCE = Term(
    "Weight",
    "weight of evidence",
    "how far a piece of evidence moves the odds of the target, in powers of ten",
    "With +1 the odds are ten times what they would be without it.",
)
ARC_STRENGTH = Term(
    "Arc strength",
    "arc strength",
    "how far apart the parent's states can put the child's probabilities, from 0 to 1, with the "
    "other parents held fixed",
)

SAMPLE_SIZE = Term(
    "N",
    "equivalent sample size",
    "the number of observations that a CPT row is based on",
    "Each row is sampled from a Dirichlet distribution whose mean is the row's nominal values. "
    "The larger N is, the closer the samples stay to them.",
)
INTERVAL = Term(
    "Interval",
    "interval",
    "the range that holds the stated percentage of the sampled answers, with equally many below "
    "and above it",
)
STANDARD_ERROR = Term(
    "±",
    "standard error",
    "one standard error of the Monte Carlo estimate, which more samples would shrink",
    "The true value is within two of these about 19 times in 20.",
)


def node_sort(sort: str | None, mean: bool) -> Measure:
    """Look up a sort of `influence`. By default it is information, or variance for a mean."""
    default = NODE_SORTS["variance" if mean else "information"]
    return NODE_SORTS.get(sort or "", default)


def whole_node_sort(sort: str | None, mean: bool) -> Measure:
    """Do the same among the measures that a node has as a whole, and not for each state."""
    measure = node_sort(sort, mean)
    return measure if measure in NODE_MEASURES else node_sort(None, mean)
