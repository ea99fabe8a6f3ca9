"""The built-in inputs and added results, declared so that editors complete them and mypy checks them.

`python -m tests.package.typed_names` writes this file from the schema. A value that may be None is typed
`float | Any`, so that arithmetic on it needs no check first.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

#: A number may also be given as its text, and None leaves an input out.
Value = float | str | None


class TypedInputs:
    """`Item` implements the methods. Other keywords are for the inputs of the user's variations."""

    __slots__ = ()

    demand_curve: str | Any
    demand_scale: float | Any
    a: float | Any
    price_sensitivity: float | Any
    b: float | Any
    noise_mean: float | Any
    mu: float | Any
    noise_sd: float | Any
    sigma: float | Any
    order_cost: float | Any
    k: float | Any
    unit_cost: float | Any
    c: float | Any
    holding_cost: float | Any
    h: float | Any
    backlog_cost: float | Any
    s: float | Any
    lost_sale_cost: float | Any
    o: float | Any
    spoilage_cost: float | Any
    m: float | Any
    decay_rate: float | Any
    theta: float | Any
    impatience: float | Any
    delta: float | Any
    fresh_time: float | Any
    t_d: float | Any
    unit_volume: float | Any
    min_price: float | Any
    max_price: float | Any
    fixed_price: float | Any
    max_stock: float | Any
    min_order: float | Any
    max_order: float | Any
    case_size: float | Any
    max_spend: float | Any
    shelf_life: float | Any
    min_cycle: float | Any
    max_cycle: float | Any
    fixed_cycle: float | Any
    min_fill_rate: float | Any
    max_wait: float | Any
    max_waste: float | Any
    price_step: float | Any
    price_ending: float | Any
    cycle_step: float | Any
    current_price: float | Any
    current_demand: float | Any
    elasticity: float | Any
    cost_only: str | Any
    waiting_curve: str | Any
    decay_shape: float | Any
    demand_fade: float | Any
    display_effect: float | Any
    credit_period: float | Any
    interest_earned: float | Any
    interest_charged: float | Any
    own_capacity: float | Any
    rented_holding_cost: float | Any
    rented_decay_rate: float | Any
    promotion_cost: float | Any
    preservation_effect: float | Any
    discount_1_from: float | Any
    discount_1_cost: float | Any
    discount_2_from: float | Any
    discount_2_cost: float | Any
    discount_3_from: float | Any
    discount_3_cost: float | Any
    discount_4_from: float | Any
    discount_4_cost: float | Any
    discount_5_from: float | Any
    discount_5_cost: float | Any
    discount_6_from: float | Any
    discount_6_cost: float | Any
    discount_7_from: float | Any
    discount_7_cost: float | Any
    discount_8_from: float | Any
    discount_8_cost: float | Any
    discount_9_from: float | Any
    discount_9_cost: float | Any
    net_discount_rate: float | Any
    holding_slope: float | Any
    ramp_time: float | Any
    freshness_loss: float | Any
    price_changes: float | Any
    salvage_value: float | Any
    production_rate: float | Any
    delivery_days: str | Any
    demand_mon: float | Any
    demand_tue: float | Any
    demand_wed: float | Any
    demand_thu: float | Any
    demand_fri: float | Any
    demand_sat: float | Any
    demand_sun: float | Any
    demand_sd: float | Any
    lead_time: float | Any
    dispersion: float | Any
    whole_units: str | Any
    lifo_share: float | Any
    must_stock: str | Any
    switch_share: float | Any
    joint_order_cost: float | Any

    if TYPE_CHECKING:

        def __init__(
            self, *, variations: Iterable[Any] | None = None, demand_curve: Any = None,
            demand_scale: Value = None, a: Value = None, price_sensitivity: Value = None, b: Value = None,
            noise_mean: Value = None, mu: Value = None, noise_sd: Value = None, sigma: Value = None,
            order_cost: Value = None, k: Value = None, unit_cost: Value = None, c: Value = None,
            holding_cost: Value = None, h: Value = None, backlog_cost: Value = None, s: Value = None,
            lost_sale_cost: Value = None, o: Value = None, spoilage_cost: Value = None, m: Value = None,
            decay_rate: Value = None, theta: Value = None, impatience: Value = None, delta: Value = None,
            fresh_time: Value = None, t_d: Value = None, unit_volume: Value = None, min_price: Value = None,
            max_price: Value = None, fixed_price: Value = None, max_stock: Value = None,
            min_order: Value = None, max_order: Value = None, case_size: Value = None,
            max_spend: Value = None, shelf_life: Value = None, min_cycle: Value = None,
            max_cycle: Value = None, fixed_cycle: Value = None, min_fill_rate: Value = None,
            max_wait: Value = None, max_waste: Value = None, price_step: Value = None,
            price_ending: Value = None, cycle_step: Value = None, current_price: Value = None,
            current_demand: Value = None, elasticity: Value = None, cost_only: Any = None,
            waiting_curve: Any = None, decay_shape: Value = None, demand_fade: Value = None,
            display_effect: Value = None, credit_period: Value = None, interest_earned: Value = None,
            interest_charged: Value = None, own_capacity: Value = None, rented_holding_cost: Value = None,
            rented_decay_rate: Value = None, promotion_cost: Value = None, preservation_effect: Value = None,
            discount_1_from: Value = None, discount_1_cost: Value = None, discount_2_from: Value = None,
            discount_2_cost: Value = None, discount_3_from: Value = None, discount_3_cost: Value = None,
            discount_4_from: Value = None, discount_4_cost: Value = None, discount_5_from: Value = None,
            discount_5_cost: Value = None, discount_6_from: Value = None, discount_6_cost: Value = None,
            discount_7_from: Value = None, discount_7_cost: Value = None, discount_8_from: Value = None,
            discount_8_cost: Value = None, discount_9_from: Value = None, discount_9_cost: Value = None,
            net_discount_rate: Value = None, holding_slope: Value = None, ramp_time: Value = None,
            freshness_loss: Value = None, price_changes: Value = None, salvage_value: Value = None,
            production_rate: Value = None, delivery_days: Any = None, demand_mon: Value = None,
            demand_tue: Value = None, demand_wed: Value = None, demand_thu: Value = None,
            demand_fri: Value = None, demand_sat: Value = None, demand_sun: Value = None,
            demand_sd: Value = None, lead_time: Value = None, dispersion: Value = None,
            whole_units: Any = None, lifo_share: Value = None, must_stock: Any = None,
            switch_share: Value = None, joint_order_cost: Value = None, **others: Any,
        ) -> None: ...  # fmt: skip

        def replace(
            self, *, variations: Iterable[Any] | None = None, demand_curve: Any = None,
            demand_scale: Value = None, a: Value = None, price_sensitivity: Value = None, b: Value = None,
            noise_mean: Value = None, mu: Value = None, noise_sd: Value = None, sigma: Value = None,
            order_cost: Value = None, k: Value = None, unit_cost: Value = None, c: Value = None,
            holding_cost: Value = None, h: Value = None, backlog_cost: Value = None, s: Value = None,
            lost_sale_cost: Value = None, o: Value = None, spoilage_cost: Value = None, m: Value = None,
            decay_rate: Value = None, theta: Value = None, impatience: Value = None, delta: Value = None,
            fresh_time: Value = None, t_d: Value = None, unit_volume: Value = None, min_price: Value = None,
            max_price: Value = None, fixed_price: Value = None, max_stock: Value = None,
            min_order: Value = None, max_order: Value = None, case_size: Value = None,
            max_spend: Value = None, shelf_life: Value = None, min_cycle: Value = None,
            max_cycle: Value = None, fixed_cycle: Value = None, min_fill_rate: Value = None,
            max_wait: Value = None, max_waste: Value = None, price_step: Value = None,
            price_ending: Value = None, cycle_step: Value = None, current_price: Value = None,
            current_demand: Value = None, elasticity: Value = None, cost_only: Any = None,
            waiting_curve: Any = None, decay_shape: Value = None, demand_fade: Value = None,
            display_effect: Value = None, credit_period: Value = None, interest_earned: Value = None,
            interest_charged: Value = None, own_capacity: Value = None, rented_holding_cost: Value = None,
            rented_decay_rate: Value = None, promotion_cost: Value = None, preservation_effect: Value = None,
            discount_1_from: Value = None, discount_1_cost: Value = None, discount_2_from: Value = None,
            discount_2_cost: Value = None, discount_3_from: Value = None, discount_3_cost: Value = None,
            discount_4_from: Value = None, discount_4_cost: Value = None, discount_5_from: Value = None,
            discount_5_cost: Value = None, discount_6_from: Value = None, discount_6_cost: Value = None,
            discount_7_from: Value = None, discount_7_cost: Value = None, discount_8_from: Value = None,
            discount_8_cost: Value = None, discount_9_from: Value = None, discount_9_cost: Value = None,
            net_discount_rate: Value = None, holding_slope: Value = None, ramp_time: Value = None,
            freshness_loss: Value = None, price_changes: Value = None, salvage_value: Value = None,
            production_rate: Value = None, delivery_days: Any = None, demand_mon: Value = None,
            demand_tue: Value = None, demand_wed: Value = None, demand_thu: Value = None,
            demand_fri: Value = None, demand_sat: Value = None, demand_sun: Value = None,
            demand_sd: Value = None, lead_time: Value = None, dispersion: Value = None,
            whole_units: Any = None, lifo_share: Value = None, must_stock: Any = None,
            switch_share: Value = None, joint_order_cost: Value = None, **others: Any,
        ) -> Self:  # fmt: skip
            """A copy with some inputs changed. None removes a limit, or any input that may be left out."""


class AddedResults:
    """A result has each of these if its item has the inputs that call for it."""

    profit_at_current_price: float | Any
    running_cost: float | Any
    rented_until: float | Any
    rented_stock: float | Any
    promotion_lift: float | Any
    preservation_spend: float | Any
    unit_cost_paid: float | Any
    price_2: float | Any
    price_2_from: float | Any
    price_3: float | Any
    price_3_from: float | Any
    price_4: float | Any
    price_4_from: float | Any
    price_5: float | Any
    price_5_from: float | Any
    production_time: float | Any
    level_mon: float | Any
    level_tue: float | Any
    level_wed: float | Any
    level_thu: float | Any
    level_fri: float | Any
    level_sat: float | Any
    level_sun: float | Any
    chosen_days: str
    order_up_to: float | Any
    safety_stock: float | Any
    profit_error: float | Any
    global_gap: float | Any
    shadow_min_price: float | Any
    shadow_max_price: float | Any
    shadow_fixed_price: float | Any
    shadow_max_stock: float | Any
    shadow_min_order: float | Any
    shadow_max_order: float | Any
    shadow_case_size: float | Any
    shadow_max_spend: float | Any
    shadow_shelf_life: float | Any
    shadow_min_cycle: float | Any
    shadow_max_cycle: float | Any
    shadow_fixed_cycle: float | Any
    shadow_min_fill_rate: float | Any
    shadow_max_wait: float | Any
    shadow_max_waste: float | Any
    objective: float | Any
    objective_name: str
    objective_sense: str
    evidence: str
