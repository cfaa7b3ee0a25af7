"""import-linter finds circles among siblings, but not those through a package's own module."""

import graphlib

import grimp


def test_no_module_imports_itself_by_way_of_others():
    graph = grimp.build_graph("epi", "epi_server", "epi_volunteer", cache_dir=None)
    # `epi` itself only names the public API, and stands in for the compiled kernel.
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    del imports["epi"]
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("epi.scenario") < order.index("epi.scenario.lowering")
