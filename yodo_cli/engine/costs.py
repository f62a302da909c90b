"""Every constant by which yodo predicts time and memory.

Times are rough seconds on one core, and sizes are upper bounds in bytes. They guide choices and
refusals, and never change a result. `yodo analyze --dry-run` prints the predictions.
"""

MB = 2**20

# The process.
JAX_BYTES = 130 * MB
COMPILER_BYTES = 150 * MB
FURTHER_COMPILER_BYTES = 64 * MB
"""Once the engine is loaded, the process holds the rest already."""
RESIDENT_ROUNDING_BYTES = 32 * MB
"""The process's memory is rounded up to this, so that a few pages seldom change a plan."""
ALWAYS_FREE_BYTES = 32 * MB
"""Every workable limit leaves this much, since it has to allow for the compiler."""
START_SECONDS = 0.6
"""The fixed cost of a batch: loading, reading, planning and the summary."""
START_SECONDS_PER_PARAMETER = 2e-6

# Planning.
MIN_FILL_SECONDS_PER_FACTOR = 1.5e-4
MAX_ORDER_SEARCH_SECONDS = 4.0
"""For each of the two searches for a contraction order."""
SUBTREE_SECONDS = 4e-3
"""For each subtree that cotengra reorders."""
PLAN_SECONDS = 3e-3
"""To plan and schedule a factor graph in one pass of min-fill, besides the time for each factor."""
PLAN_SECONDS_PER_FACTOR = 8e-5
PLAN_SECONDS_PER_CASE = 0.02
"""To plan and schedule a case by itself."""
RELEVANCE_SECONDS_PER_VARIABLE = 4e-6
"""To find what one decision needs to know."""

# Compiling, where the program is not in the cache.
COMPILE_SECONDS = 0.3
"""For the kernel, with buffers of a size or a width that no other plan has had."""
COMPILE_SECONDS_PER_DENSE_STEP = 0.15
TERMS_SETUP_SECONDS, TERMS_STEP_SECONDS = 0.01, 2e-5
"""For a kernel that adds several terms at once: its longer compiling, and each step's schedule."""

# The contraction.
FORWARD_PRODUCT_SECONDS, FORWARD_COLUMN_SECONDS = 4e-9, 3.5e-10
"""For each product of the kernel, and on top of that for each of its columns."""
BACKWARD_PRODUCT_SECONDS, BACKWARD_LANE_SECONDS = 5.5e-9, 6e-10
"""For each product of the kernel, and on top of that for each lane of each column."""
EXTENDED_RANGE_SLOWDOWN = 2.5
STORED_NUMBER_SECONDS = 4e-9
"""For each number that a pass reads, stores or returns."""
PASS_SECONDS, STEP_SECONDS = 2e-4, 5e-7
DENSE_PRODUCT_SECONDS = 2e-10
DENSE_ENTRY_SECONDS = 6e-9
"""For each entry of a dense step's tensors: fresh memory costs more than the arithmetic."""
MIN_THREADED_SECONDS = 0.02
"""A plan that takes longer runs two backward passes at once."""
MAX_MANY_LANES_BYTES = 256 * MB
"""A plan that needs more computes at most eight gradients at a time."""
BYTES_PER_STEP = 2000
INDEX_BYTES_PER_ENTRY = 32
"""For the indices that gather each entry of the inputs."""
DENSE_CODE_BYTES = 40 * MB
"""For the matrix library's code and packing buffers."""

# The evaluator.
CALL_SECONDS = 2e-4
"""The overhead of Python, for each pass."""
NUMPY_NUMBER_SECONDS = 5e-9
"""For each number that a NumPy operation processes."""
VALUE_BYTES = 24
"""For each entry of the factors in each column, on its way into the engine."""
MOST_PASS_BYTES = 400 * MB
MOST_PASS_GRADIENT_ENTRIES = 2**19
"""Past these two, more columns in a pass gain nothing."""
FURTHER_THREAD_GAIN = 0.7
"""What each further thread adds, as a fraction of the first."""

# The studies.
MEASURED_PARAMETER_BYTES = 420
"""For all measures of a parameter in one case, and their row of the report."""
MEASURED_PARAMETER_SECONDS = 1.5e-7
DIFFERENTIATED_ENTRY_BYTES = 260
"""For the linear functions of a differentiated entry in one case."""
DIFFERENTIATED_ENTRY_SECONDS = 3e-8
GRADIENT_ENTRY_SECONDS = 5e-9
CURVE_SEARCH_SECONDS = 3e-3
"""Of Python, to search the sensitivity function of one parameter of a degree above 1."""
MULTIPLY_ADD_SECONDS = 2e-9
"""For each unit of a plan's work, where a prediction must not depend on the memory limit."""
EDITED_ENTRY_SECONDS = 1e-8
"""For each entry of the factors, to evaluate a network with one parameter changed."""
SAMPLED_ANSWER_BYTES = 8
"""For the answer of each Monte Carlo sample, which is held for the quantiles."""
STRATEGY_VALUE_BYTES = 400
"""For each entry of an influence diagram's factors, in each column that is solved at once."""
PGMPY_PRODUCT_BYTES = 24
"""For each entry of a step's product: pgmpy holds all of it, and a copy or two."""
DIAGRAM_ENTRY_BYTES = 700
"""For the measures of an influence diagram's parameter, and their row of the report."""
POLICY_ENTRY_BYTES = 200
JOINT_NUMBER_BYTES = 80
"""For the influence measures of each P(outcome, state, evidence)."""
LISTED_STATE_BYTES = 160
"""For each joint state of the inputs of Sobol indices."""
SAMPLED_ENTRY_BYTES = 150
"""For each differentiated entry of each Monte Carlo sample in a block."""
SAMPLED_ENTRY_SECONDS = 1e-7
GOAL_SLOPE_BYTES = 100
"""For each outcome and differentiated entry of a goal: the gradient, and its linear functions."""
DESCENT_ENTRY_SECONDS = 2e-6
MOST_HELD_GRADIENT_ENTRIES = 2**20
"""In the gradients of several outcomes that `explain` and `tune` hold at once."""
MOST_DISTANCE_ENTRIES = 2**21
"""In one array of the changes whose Chan-Darwiche distances are computed together."""
DISTANCE_PRODUCT_SECONDS = 1e-8
"""For each product of the two max-sum passes that give one Chan-Darwiche distance."""
DISTANCE_ENTRY_SECONDS = 2e-7
REBUILT_NODE_SECONDS = 5e-5
"""For each node of a network that is rebuilt with its noisy-MAX nodes as full CPTs."""
GRID_CELL_BYTES = 10
UNCHECKED_GROUP_BYTES = 32 * MB
"""The groups that `top-pairs` may add before it checks the memory limit again."""

# The report.
QUERY_BYTES = 400
"""For a query's id and answer, besides its letters and numbers."""
ROW_BYTES = 300
ROW_SECONDS = 1e-6
"""To write a row of any table, which one thread does."""
WRITER_BYTES = 100 * MB
