"""Data flows one way, from the spec to the commands."""

import ast
import graphlib

from surveys import ROOT

LAYERS = [
    "common version",
    *[
        "spec",
        "data",
        "fitting",
        "design",
        "scrutiny",
        "weighting",
        "inference",
        "results",
        "analyses",
        "report",
    ],
    "job starter",
    *["batch", "stored", "simulation", "api cli __init__ __main__"],
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imports():
    files = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in (ROOT / "nrbias_cli").rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                graph[name] |= {
                    node.module,
                    *(f"{node.module}.{alias.name}" for alias in node.names),
                } & files.keys()
    return graph


def test_each_layer_imports_only_from_those_before_it():
    pairs = [(name, other) for name, others in imports().items() for other in others]
    assert [
        pair for pair in pairs if RANK[pair[1].split(".")[1]] > RANK[pair[0].split(".")[1]]
    ] == []


def test_there_is_no_import_cycle_even_inside_functions():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_reports_see_results_and_nothing_of_the_engine():
    engine = {"design", "weighting", "inference", "analyses"}
    assert [
        (name, other)
        for name, others in imports().items()
        for other in others
        if name.split(".")[1] in ("report", "results") and other.split(".")[1] in engine
    ] == []
