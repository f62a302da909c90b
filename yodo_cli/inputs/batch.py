"""From the options and a spec to the queries of each network."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from yodo_cli.engine.budget import budget
from yodo_cli.errors import QueryError
from yodo_cli.formats.loading import load
from yodo_cli.inputs.series import Refusal, Series, joined_id, make_series
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.targets import Target
from yodo_cli.options import Monitor, Options
from yodo_cli.parsing.evidence import describe, resolve_evidence
from yodo_cli.parsing.names import find_node, list_targets
from yodo_cli.parsing.targets import resolve_target, resolve_targets
from yodo_cli.specs import QuerySpec, Spec, TargetLike
from yodo_cli.spelling import option
from yodo_cli.text import listing

if TYPE_CHECKING:
    from yodo_cli.inputs.cases.reading import CaseFile

Notify = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Batch:
    """The queries of one network. One query is a batch of one."""

    network: Network
    series: Sequence[Series | Refusal]
    notices: Sequence[str] = ()
    """Whatever was left out of any input, or adjusted."""
    folder: str = ""
    """Its place in the report directory, where a spec has several networks."""

    @classmethod
    def of(cls, network: Network, query: Query) -> "Batch":
        return cls(network, [Series(query, [query.target.text])], network.notices)

    @property
    def single(self) -> bool:
        """Whether it is one query, with no case file and no sweep."""
        return len(self.series) == 1 and isinstance(self.series[0], Series) and self.series[0].plain

    @property
    def name(self) -> str:
        return self.folder or Path(self.network.path or "network").name


@dataclass(frozen=True)
class _Request:
    """A query of a spec, completed from the spec's top level and from the options."""

    targets: Sequence[TargetLike | Target]
    query: QuerySpec


def free_bytes_of(options: Options) -> int:
    """Say what the inputs may take. If nothing is left, the plan will name the memory needed."""
    free = budget(options.memory_limit).free
    return free if free > 0 else 2**20


def open_network(source: object, options: Options, notify: Notify) -> Network:
    """Load a network as the options say, and pass on its notices."""
    network = load(
        source,
        normalize=options.normalize,
        encoding=options.encoding,
        slices=options.slices,
        per_slice=options.per_slice,
        share=options.share,
        share_equal_rows=options.share_equal_rows,
        free_bytes=None if isinstance(source, Network) else free_bytes_of(options),
    )
    for notice in network.notices:
        notify(notice)
    return network


def batches_of(options: Options, monitor: Monitor, target: Target | None = None) -> list[Batch]:
    """Read the networks and the case files, and put the queries to each network.

    A study that has a `target` of its own ignores those of a spec's queries.
    """
    spec = options.spec or Spec()
    several = len(spec.networks) > 1 and options.network is None
    batches = []
    for name, source in _networks(spec, options.network, monitor).items():
        notices = list(spec.notices)

        def notify(notice: str, notices: list[str] = notices) -> None:
            if notice not in notices:
                notices.append(notice)
                monitor.notice(notice)

        network = open_network(source, options, notify)
        series = _expand(network, _requests(spec, name, network, options, target), options, notify)
        batches.append(Batch(network, series, notices, name * several))
    return batches


def _networks(spec: Spec, chosen: object, monitor: Monitor) -> dict[str, object]:
    """Key the networks by their names in the spec. One that is `chosen` stands in for those."""
    names = list(spec.networks)
    if chosen is None and spec.path is None:
        raise QueryError(f"Name a NETWORK file, or a {option('spec')} that names one.")
    if chosen is None and not names:
        raise QueryError(
            f'{spec.path} names no network. Add network = "FILE" at its top, '
            "or name one on the command line."
        )
    if chosen is None:
        return dict(spec.networks)
    if len(names) > 1:
        names = [n for n in names if spec.networks[n].resolve() == Path(str(chosen)).resolve()]
    if not names and any(query.networks for query in spec.queries):
        monitor.notice(
            f"{chosen} is none of the spec's networks, so their own queries are left out."
        )
    return {names[0] if names else "": chosen}


def _requests(
    spec: Spec, network_name: str, network: Network, options: Options, study_target: Target | None
) -> list[_Request]:
    """Complete the spec's queries for one network. Targets in the options replace them all."""
    shared = spec.shared
    requests = []
    for query in [QuerySpec()] if options.target else spec.queries or [QuerySpec()]:
        if query.networks and network_name not in query.networks:
            continue
        default_targets = [study_target] if study_target else query.targets or shared.targets
        completed = replace(
            query,
            cases=(query.cases or shared.cases) if options.cases is None else None,
            sweep=query.sweep or shared.sweep,
            threshold=options.threshold if query.threshold is None else query.threshold,
        )
        requests.append(_Request(tuple(options.target or default_targets), completed))
    if requests and all(request.targets for request in requests):
        return requests
    if spec.queries:
        lacking = (
            "one of its queries has no target" if requests else f"no query is for {network.path}"
        )
        raise QueryError(f'{spec.path}: {lacking}. Write target = "NODE=STATE" in a query.')
    if marked := [node.name for node in network.nodes if node.marked_target]:
        offer = f"The file marks these targets: {listing(marked)}."
    else:
        offer = f"The nodes are {list_targets(network)}."
    raise QueryError(
        f"Say what to ask about, with {option('target', 'NODE')} or "
        f"{option('target', 'NODE=STATE')}. {offer}"
    )


def _expand(
    network: Network, requests: Sequence[_Request], options: Options, notify: Notify
) -> list[Series | Refusal]:
    """Make a series for each target of each query. Raise only for what spoils the whole batch."""
    typed = {f.node: f for f in resolve_evidence(network, options.given, options.do)}
    top = options.spec.shared if options.spec else QuerySpec()
    shared = resolve_evidence(network, top.given, top.do)

    @cache
    def case_file(path: Path | None, unused: frozenset[int]) -> "CaseFile":
        from yodo_cli.inputs.cases.reading import read_cases

        source, free = path or options.cases, free_bytes_of(options)
        file = read_cases(network, source, options.encoding, free_bytes=free, unused=unused)
        for notice in file.notices:
            notify(notice)
        return file

    parts: list[Series | Refusal] = []
    for request in requests:
        query = request.query
        file = None
        if query.cases or options.cases is not None:
            given = frozenset([*typed, *(finding.node for finding in shared)])
            file = case_file(query.cases, given | _always_asked(network, request, options))
        seen: set[Target] = set()
        for text in request.targets:
            try:
                targets = resolve_targets(network, text, options.values, query.threshold)
                swept = dict.fromkeys(find_node(network, name) for name in query.sweep)
                sweep = [node for node in swept if node not in typed]
                own = resolve_evidence(network, query.given, query.do)
                layers = {finding.node: finding for finding in (*shared, *own)} | typed
                if forced := [f for node, f in layers.items() if f.forced and node in sweep]:
                    raise QueryError(
                        f"{describe(network, forced)} is an intervention, and a sweep would make "
                        "it an observation. Write a query with its own do for each state."
                    )
                if lost := [finding for finding in own if finding.node in sweep]:
                    notify(
                        f"A query's own finding {describe(network, lost)} is left out, because "
                        "the sweep asks about every state there."
                    )
                findings = tuple(f for node, f in layers.items() if node not in sweep)
                if len(targets) > 1:
                    # Asking about every slice means every slice that is not observed.
                    targets = [t for t in targets if not layers.keys() & t.nodes] or targets
                new = [target for target in targets if target not in seen]
                made = [
                    make_series(
                        network, Query(t, findings), file, sweep, notify, options.memory_limit
                    )
                    for t in new
                ]
            except QueryError as error:
                named = len(request.targets) > 1 or not query.name
                parts.append(Refusal([joined_id(query.name, str(text) * named)], str(text), error))
                continue
            seen.update(new)
            for series in made:
                target, several = series.query.target, len(request.targets) + len(targets) > 2
                if target.notice:
                    notify(target.notice)
                last = target.text if several or (series.plain and not query.name) else None
                # Without a name, its own findings tell a query from the spec's others.
                if last and own and not query.name:
                    last = f"{last} | {describe(network, own)}"
                ids = [joined_id(query.name, case, last) for case in series.ids]
                parts.append(replace(series, ids=ids))
    refusals = [part for part in parts if isinstance(part, Refusal)]
    if len(refusals) == len(parts):
        raise refusals[0].error
    _make_unique([part.ids for part in parts], notify)
    return parts


def _always_asked(network: Network, request: _Request, options: Options) -> set[int]:
    """Find the nodes that all of a query's targets are about."""
    try:
        targets = (resolve_target(network, text, options.values) for text in request.targets)
        return set.intersection(*(set(target.nodes) for target in targets))
    except QueryError:
        return set()


def _make_unique(groups: list[list[str]], notify: Notify) -> None:
    """Number the ids that repeat: the second `p7` becomes `p7#2`."""
    taken = {name for ids in groups for name in ids}
    if len(taken) == sum(map(len, groups)):
        return
    counts: Counter[str] = Counter()
    renamed = []
    for ids in groups:
        for at, name in enumerate(ids):
            counts[name] += 1
            if counts[name] > 1:
                while f"{name}#{counts[name]}" in taken:
                    counts[name] += 1
                ids[at] = f"{name}#{counts[name]}"
                renamed.append(ids[at])
    notify(f"Some queries have the same id, so the later ones are numbered: {listing(renamed)}.")
