"""Interpret the cells of a report row whose meaning depends on the cells beside them."""

from yodo_cli.report.columns import Row

LEFT_OUT = "left out"
"""In a decision's `flips_to`, it says that the region's ends are null because they are unknown."""


def answer(query: Row) -> float | None:
    """Give the probability or the expected value in a row of `queries`."""
    return query["probability"] if query["expected_value"] is None else query["expected_value"]


def cpt_row_label(row: Row) -> str:
    """Name a CPT row as `RISK | FLOOD=low`, and a whole CPT or a root's only row as `RISK`."""
    condition = row["parents"] or ("leak" if row["row"] else "")
    return f"{row['node']} | {condition}" if condition else str(row["node"])
