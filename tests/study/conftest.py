from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine


@pytest.fixture(scope="module", autouse=True)
def _unrendered(request):
    """Build each figure, but save an empty file unless a module `RENDERS`, which is slow."""
    with pytest.MonkeyPatch.context() as patch:
        if not getattr(request.module, "RENDERS", False):
            patch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
            patch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).touch())
        yield
