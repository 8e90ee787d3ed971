"""No modules import each other in a circle, even inside functions. Imports for types are free."""

from graphlib import TopologicalSorter

import grimp


def test_the_modules_can_be_put_in_an_order_of_import():
    graph = grimp.build_graph("bayeslong", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)
