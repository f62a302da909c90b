"""`load`."""

from yodo_cli.api.calling import public
from yodo_cli.formats import loading
from yodo_cli.model.network import Network


@public
def load(
    source: object,
    *,
    normalize: bool = False,
    encoding: str | None = None,
    slices: int | None = None,
    per_slice: bool = False,
    share: object = None,
    share_equal_rows: bool = False,
) -> Network:
    """Read a network file, or convert a discrete pgmpy model.

    With `normalize`, rows that do not sum to 1 are rescaled and an empty row becomes uniform.
    `encoding` names the file's code page, and `slices` replaces a dynamic network's own number.
    `share` lists groups of nodes that share one CPT, as in `[["PumpA", "PumpB"]]`.
    Whatever the reader left out or adjusted is listed in the network's `notices`.

    >>> load("sample_networks/flood_risk.bif").notices
    ()
    """
    return loading.load(
        source,
        normalize=normalize,
        encoding=encoding,
        slices=slices,
        per_slice=per_slice,
        share=share,
        share_equal_rows=share_equal_rows,
    )
