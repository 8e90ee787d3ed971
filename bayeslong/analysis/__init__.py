"""Questions that take more than one pricing to answer."""
