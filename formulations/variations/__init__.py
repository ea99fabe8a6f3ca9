"""The built-in variations, in the order in which they are applied. None loads Pyomo or NumPy until used."""

from formulations.variations.cost_only import CostOnly
from formulations.variations.credit import Credit
from formulations.variations.customers import Customers
from formulations.variations.discounts import Discounts
from formulations.variations.display import Display
from formulations.variations.fade import Fade
from formulations.variations.freshness import Freshness
from formulations.variations.holding_slope import HoldingSlope
from formulations.variations.present_value import PresentValue
from formulations.variations.preservation import Preservation
from formulations.variations.price_changes import PriceChanges
from formulations.variations.production import Production
from formulations.variations.promotion import Promotion
from formulations.variations.ramp import Ramp
from formulations.variations.random_demand import RandomDemand
from formulations.variations.salvage import Salvage
from formulations.variations.shop_row import ShopRow
from formulations.variations.two_warehouses import TwoWarehouses
from formulations.variations.waiting import Waiting
from formulations.variations.week import Week
from formulations.variations.weibull import Weibull

BUILT_IN = (
    ShopRow(), CostOnly(), Waiting(), Weibull(), Fade(), Display(), Credit(), TwoWarehouses(), Promotion(),
    Preservation(), Discounts(), PresentValue(), HoldingSlope(), Ramp(), Freshness(), PriceChanges(), Salvage(),
    Production(), Week(), RandomDemand(), Customers(),
)  # fmt: skip
