"""Describe how a shop's customers buy."""

from collections.abc import Iterable
from typing import Any

from formulations.inputs import Input
from formulations.variation import Finding, Variation
from formulations.variations.random_demand import has_random_demand


class Customers(Variation):
    """Declare two inputs that a shop's simulation follows, and that the smooth model leaves out."""

    inputs = [
        Input("whole_units", meaning="demand and orders come in whole units", choices=("no", "yes"), optional=True),
        Input("lifo_share", meaning="share of customers who take the freshest unit", upper=1, optional=True),
    ]  # fmt: skip

    def check(self, values: Any) -> Iterable[Finding]:
        yield (
            (values["whole_units"] == "yes") & has_random_demand(values) & (values["case_size"] % 1 > 0),
            "case_size must be a whole number where demand comes in whole units; else set whole_units to no",
        )

    def remarks(self, values: Any) -> Iterable[Finding]:
        steady = values.given("cycle_length") & ~has_random_demand(values)
        for name, is_set in (
            ("whole_units", values["whole_units"] == "yes"),
            ("lifo_share", values["lifo_share"] > 0),
            ("dispersion", values.given("dispersion")),
        ):
            yield steady & is_set, f"{name} is not used while demand is steady"
