"""Name what a line of any table is about, for gates and `diff`."""

from yodo_cli.report.cells import cpt_row_label
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import label


def subject(table: str, key: Row) -> str:
    """Word a line's key. That of a table with one line for each query is empty."""
    match table:
        case "parameters" | "what_if":
            return label({"row": None, "parents": None, **key})
        case "sobol":
            return cpt_row_label(key) + " (whole table)" * (key["row"] is None)
        case "strategy":
            return f"{key['decision']}={key['option']}" + f" | {key['known']}" * bool(key["known"])
        case "information":
            return f"{key['node']} before {key['decision']}"
        case "arcs":
            return f"{key['parent']} -> {key['child']}"
    return key.get("node") or ""
