"""Turn the options and a spec into a batch of queries for each network."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from yodo_cli.engine.budget import budget
from yodo_cli.errors import QueryError
from yodo_cli.formats.loading import load
from yodo_cli.inputs.series import InvalidQuery, Series, joined_id, make_series
from yodo_cli.model.evidence import Finding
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
    series: Sequence[Series | InvalidQuery]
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


@dataclass(frozen=True)
class _CommonEvidence:
    """The evidence for every query: from the options, and from the top level of the spec."""

    typed: tuple[Finding, ...]
    spec: tuple[Finding, ...]


@dataclass(frozen=True)
class _MergedEvidence:
    """The evidence of one query, from all sources."""

    fixed: tuple[Finding, ...]
    """What holds in every case."""
    sweep: list[int]
    """The nodes whose states are swept."""
    of_query: tuple[Finding, ...]
    """What the query itself states."""
    given_nodes: set[int]
    """The nodes on which any source has evidence, even if the sweep overrides it."""


def free_bytes_of(options: Options) -> int:
    """Return the memory that the inputs may use. If none is left, the planner reports the need."""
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
    """Read the networks and the case files, and build each network's queries.

    A study that always has the same `target` passes it, and the spec's targets are then ignored.
    """
    spec = options.spec or Spec()
    has_subfolders = len(spec.networks) > 1 and options.network is None
    batches = []
    for name, source in _networks(spec, options.network, monitor).items():
        notices = list(spec.notices)

        def notify(notice: str, notices: list[str] = notices) -> None:
            if notice not in notices:
                notices.append(notice)
                monitor.notice(notice)

        network = open_network(source, options, notify)
        series = _expand(network, _requests(spec, name, network, options, target), options, notify)
        batches.append(Batch(network, series, notices, name if has_subfolders else ""))
    return batches


def _networks(spec: Spec, chosen: object, monitor: Monitor) -> dict[str, object]:
    """Key the networks by their names in the spec. A `chosen` network replaces the spec's."""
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
        names = [
            name for name in names if spec.networks[name].resolve() == Path(str(chosen)).resolve()
        ]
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
    queries = spec.queries if spec.queries and not options.target else (QuerySpec(),)
    for query in queries:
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
) -> list[Series | InvalidQuery]:
    """Make a series for each target of each request. Raise only if the whole batch is unusable."""
    top = options.spec.shared if options.spec else QuerySpec()
    common = _CommonEvidence(
        typed=resolve_evidence(network, options.given, options.do),
        spec=resolve_evidence(network, top.given, top.do),
    )

    @cache
    def case_file(path: Path | None, unused: frozenset[int]) -> "CaseFile":
        from yodo_cli.inputs.cases.reading import read_cases

        file = read_cases(
            network,
            path or options.cases,
            options.encoding,
            free_bytes=free_bytes_of(options),
            unused=unused,
        )
        for notice in file.notices:
            notify(notice)
        return file

    parts: list[Series | InvalidQuery] = []
    for request in requests:
        file = None
        if request.query.cases or options.cases is not None:
            given = frozenset(finding.node for finding in (*common.typed, *common.spec))
            unused = given | _common_target_nodes(network, request, options)
            file = case_file(request.query.cases, unused)
        parts += _expand_request(network, request, common, file, options, notify)
    refusals = [part for part in parts if isinstance(part, InvalidQuery)]
    if len(refusals) == len(parts):
        raise refusals[0].error
    _make_unique([part.ids for part in parts], notify)
    return parts


def _expand_request(
    network: Network,
    request: _Request,
    common: _CommonEvidence,
    file: "CaseFile | None",
    options: Options,
    notify: Notify,
) -> Iterator[Series | InvalidQuery]:
    """Yield a series for each distinct target, and a refusal for each that cannot be used."""
    query = request.query
    seen: set[Target] = set()
    for typed_target in request.targets:
        try:
            targets = resolve_targets(network, typed_target, options.values, query.threshold)
            evidence = _merge_evidence(network, query, common, notify)
            if len(targets) > 1:
                # Asking about every slice means every slice that is not observed.
                unobserved = [
                    target for target in targets if evidence.given_nodes.isdisjoint(target.nodes)
                ]
                targets = unobserved or targets
            new_series = [
                make_series(
                    network,
                    Query(target, evidence.fixed),
                    file,
                    evidence.sweep,
                    notify,
                    options.memory_limit,
                )
                for target in targets
                if target not in seen
            ]
        except QueryError as error:
            text = str(typed_target)
            id_needs_target = len(request.targets) > 1 or not query.name
            yield InvalidQuery(
                [joined_id(query.name, text if id_needs_target else None)], text, error
            )
            continue
        seen.update(targets)
        several_targets = len(request.targets) > 1 or len(targets) > 1
        for series in new_series:
            target = series.query.target
            if target.notice:
                notify(target.notice)
            suffix = target.text if several_targets or (series.plain and not query.name) else None
            # A query without a name is told from the spec's others by its evidence.
            if suffix and evidence.of_query and not query.name:
                suffix = f"{suffix} | {describe(network, evidence.of_query)}"
            yield replace(series, ids=[joined_id(query.name, case, suffix) for case in series.ids])


def _merge_evidence(
    network: Network, query: QuerySpec, common: _CommonEvidence, notify: Notify
) -> _MergedEvidence:
    """Combine a query's evidence with the common evidence.

    On any node, the options override the sweep, which overrides the query, which overrides the top
    of the spec.
    """
    typed_nodes = {finding.node for finding in common.typed}
    swept_nodes = dict.fromkeys(find_node(network, name) for name in query.sweep)
    sweep = [node for node in swept_nodes if node not in typed_nodes]
    of_query = resolve_evidence(network, query.given, query.do)
    by_node = {finding.node: finding for finding in (*common.spec, *of_query, *common.typed)}
    if forced := [finding for node, finding in by_node.items() if finding.forced and node in sweep]:
        raise QueryError(
            f"{describe(network, forced)} is an intervention, and a sweep would make it an "
            "observation. Write a query with its own do for each state."
        )
    if overridden := [finding for finding in of_query if finding.node in sweep]:
        notify(
            f"A query's own finding {describe(network, overridden)} is left out, because the sweep "
            "asks about every state there."
        )
    fixed = tuple(finding for node, finding in by_node.items() if node not in sweep)
    return _MergedEvidence(fixed, sweep, of_query, given_nodes=set(by_node))


def _common_target_nodes(network: Network, request: _Request, options: Options) -> set[int]:
    """Find the nodes that occur in all of a request's targets."""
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
        for index, name in enumerate(ids):
            counts[name] += 1
            if counts[name] > 1:
                while f"{name}#{counts[name]}" in taken:
                    counts[name] += 1
                ids[index] = f"{name}#{counts[name]}"
                renamed.append(ids[index])
    notify(f"Some queries have the same id, so the later ones are numbered: {listing(renamed)}.")
