"""Ratios printed beside their targets."""


class Verdicts:
    """Collects whether each target was met. A benchmark exits with 1 if any was missed."""

    def __init__(self) -> None:
        self.exit_code = 0

    def at_least(self, what: str, figure: float, target: float) -> None:
        """Print a figure that should reach a target."""
        self._tell(what, figure, f"{target:g} or more", figure >= target)

    def under(self, what: str, figure: float, target: float) -> None:
        """Print a figure that should stay below a target."""
        self._tell(what, figure, f"under {target:g}", figure < target)

    def _tell(self, what: str, figure: float, target: str, is_met: bool) -> None:
        print(f"{what}: {figure:.3g} (target {target}): {'met' if is_met else 'MISSED'}")
        self.exit_code |= not is_met
