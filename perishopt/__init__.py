"""Price and restock goods that spoil. This is the whole public interface, of `formulations` and `runners`.

>>> import perishopt
>>> round(perishopt.solve(perishopt.Item.example()).profit, 4)
643.9107
"""

from typing import TYPE_CHECKING, Any

from perishopt._packages import import_package

if TYPE_CHECKING:
    import formulations
    import runners
else:
    formulations, runners = import_package("formulations"), import_package("runners")

__version__: str

# A type checker must not see `__getattr__`, or it would take any misspelt name for one of ours.
if TYPE_CHECKING:
    from formulations import *  # noqa: F403
    from runners import *  # noqa: F403
else:
    __all__ = sorted([*formulations.__all__, *runners.__all__])

    def __getattr__(name: str) -> Any:
        """Load a public name on first use, because pandas, Pyomo and IPOPT each take a second to import."""
        if name == "__version__":
            from importlib.metadata import version

            return version("perishopt")
        if name not in __all__:
            raise AttributeError(f"module 'perishopt' has no attribute {name!r}")
        return getattr(formulations if name in formulations.__all__ else runners, name)

    def __dir__() -> list[str]:
        return __all__
