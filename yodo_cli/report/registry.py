"""Every table that a report can hold, declared once. Users' programs depend on these names."""

from dataclasses import dataclass

import pyarrow as pa

FORMAT_VERSION = 1

# The parts of a report. Each is written by one run, which leaves the others alone.
ANALYSIS = "analysis"
INFLUENCE = "influence"
UNCERTAINTY = "uncertainty"
CHANGES = "changes"
GRID = "grid"
PAGE = "page"
"""The part that is plotted from the others. It grows until one of them is replaced."""

_TYPES = {"": pa.float64(), "text": pa.string(), "count": pa.int64(), "flag": pa.bool_()}


def schema(columns: str) -> pa.Schema:
    """Read `node:text row:count tie:flag value`. A column without a type holds numbers."""
    fields = (column.partition(":") for column in columns.split())
    return pa.schema([(name, _TYPES[kind]) for name, _, kind in fields])


@dataclass(frozen=True)
class Declaration:
    name: str
    part: str
    schema: pa.Schema | None
    """None where the columns depend on the run."""
    key: tuple[str, ...] | None = None
    """The columns that tell one query's rows apart. Gates and `diff` look at tables with a key."""

    @property
    def stem(self) -> str:
        """The name of its file. Where several parts have such a table, the part's comes first."""
        shared = self.part != ANALYSIS and (ANALYSIS, self.name) in TABLES
        return f"{self.part}_{self.name}" if shared else self.name


_KEY = "node:text row:count state:text parents:text"
KEY_COLUMNS = schema(_KEY).names
"""Those that say which parameter a row is about."""

TARGET_KEY = ("target", "target_state", "threshold")
"""Those that say which target a row of a summary is about."""
ALL_PARAMETERS = "all parameters"
"""Under this name a single query hands over the rows that `--keep` leaves out of its report."""
MEMBER = schema(f"{_KEY} derivative")
"""The columns that `pairs` has for each member, with the suffixes _1, _2 and so on."""


def groups_schema(size: int) -> pa.Schema:
    members = [
        (f"{field.name}_{number}", field.type) for number in range(1, size + 1) for field in MEMBER
    ]
    return pa.schema([*schema("query:text rank:count sv_max"), *members])


QUERIES = schema(
    "query:text target:text target_state:text given:text status:text message:text probability "
    "log10_evidence most_likely:text most_likely_probability tie:flag min_flip_distance "
    "expected_value threshold"
)
EVIDENCE = schema("query:text node:text state:text likelihood intervention:flag")
POSTERIORS = schema("query:text state:text probability")
PARAMETERS = schema(
    f"query:text {_KEY} kind:text value c0 c1 d0 d1 derivative sensitivity_value direction:text "
    "second_derivative max_derivative vertex vertex_proximity admissible_low admissible_high "
    "flip_distance flips_to:text swing_low swing_high swing copies:count"
)
NODES = schema(
    "query:text node:text parameters:count influential:count max_sensitivity mean_sensitivity "
    "min_flip_distance"
)
SUMMARY = schema(
    f"target:text target_state:text {_KEY} value max_sensitivity mean_sensitivity "
    "worst_query:text min_flip_distance admissible_low admissible_high threshold"
)
STRATEGY = schema(
    "query:text decision:text known:text reach option:text expected_utility best:flag"
)
INFORMATION = schema("query:text node:text decision:text value")
NODE_INFLUENCE = schema(
    "query:text node:text mutual_information entropy_share variance_reduction variance_share "
    "probability_low state_low:text probability_high state_high:text range flip_probability "
    "first_order total"
)
WHAT_IF = schema(
    "query:text node:text state:text observed:flag belief diagnostic probability "
    "most_likely:text birnbaum criticality raw rrw"
)
FINDINGS = schema(
    "query:text node:text finding:text probability_without most_likely_without:text "
    "weight_of_evidence plausibility"
)
ARCS = schema("parent:text child:text strength")
INFLUENCE_SUMMARY = schema(
    "target:text target_state:text threshold node:text queries:count "
    "mean_mutual_information max_mutual_information mean_variance_reduction "
    "max_variance_reduction mean_range max_range mean_flip_probability max_flip_probability "
    "worst_query:text"
)
INTERVALS = schema(
    "query:text probability expected_value mean mean_error sd low high level samples:count "
    "conclusion_holds linear_sd"
)
DISTRIBUTION = schema("query:text low high share")
SOBOL = schema(
    "query:text node:text row:count parents:text sample_size first_order first_order_error "
    "total total_error"
)


def _of_queries(part: str) -> list[Declaration]:
    """Declare what every part that answers queries holds."""
    return [
        Declaration("queries", part, QUERIES, ()),
        Declaration("evidence", part, EVIDENCE),
        Declaration("posteriors", part, POSTERIORS),
    ]


TABLES = {
    (table.part, table.name): table
    for table in [
        *_of_queries(ANALYSIS),
        Declaration("parameters", ANALYSIS, PARAMETERS, tuple(KEY_COLUMNS)),
        Declaration("pairs", ANALYSIS, groups_schema(2)),
        Declaration("nodes", ANALYSIS, NODES),
        Declaration("summary", ANALYSIS, SUMMARY),
        Declaration("strategy", ANALYSIS, STRATEGY, ("decision", "known", "option")),
        Declaration("information", ANALYSIS, INFORMATION, ("node", "decision")),
        *_of_queries(INFLUENCE),
        Declaration("influence", INFLUENCE, NODE_INFLUENCE, ("node",)),
        Declaration("what_if", INFLUENCE, WHAT_IF, ("node", "state")),
        Declaration("findings", INFLUENCE, FINDINGS, ("node",)),
        Declaration("arcs", INFLUENCE, ARCS, ("parent", "child")),
        Declaration("summary", INFLUENCE, INFLUENCE_SUMMARY),
        *_of_queries(UNCERTAINTY),
        Declaration("uncertainty", UNCERTAINTY, INTERVALS, ()),
        Declaration("sobol", UNCERTAINTY, SOBOL, ("node", "row", "parents")),
        Declaration("distribution", UNCERTAINTY, DISTRIBUTION),
        Declaration("changes", CHANGES, None),
        Declaration("grid", GRID, None),
    ]
}


def tables_in(part: str) -> list[Declaration]:
    return [table for table in TABLES.values() if table.part == part]


def in_schema(schema: pa.Schema, columns: dict[str, pa.Array]) -> pa.Table:
    """Put columns in a table's order. Any that is not given is null."""
    count = len(next(iter(columns.values())))
    arrays = [
        columns[name] if name in columns else pa.nulls(count, schema.field(name).type)
        for name in schema.names
    ]
    return pa.Table.from_arrays(arrays, schema=schema)
