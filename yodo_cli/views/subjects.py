"""Name what a row of any report table is about, for gates and `diff`."""

from yodo_cli.report.cells import cpt_row_label
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import label


def subject(table: str, key: Row) -> str:
    """Word a row's key. That of a table with one row for each query is empty."""
    match table:
        case "parameters" | "what_if":
            return label({"row": None, "parents": None, **key})
        case "sobol":
            name = cpt_row_label(key)
            return f"{name} (whole table)" if key["row"] is None else name
        case "strategy":
            choice = f"{key['decision']}={key['option']}"
            return f"{choice} | {key['known']}" if key["known"] else choice
        case "information":
            return f"{key['node']} before {key['decision']}"
        case "arcs":
            return f"{key['parent']} -> {key['child']}"
    return key.get("node") or ""
