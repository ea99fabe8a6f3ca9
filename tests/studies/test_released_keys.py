"""The studies keep every key and column that release 0.2.0 gave, which released_keys.json lists."""

import json
from pathlib import Path

import pytest

from formulations import Item
from runners import evaluate, sensitivity, simulate

RELEASED = json.loads(Path(__file__).with_name("released_keys.json").read_text())
CASES = {
    "plain": ({}, {"stockout_time": 1}),
    "shop": ({"demand_sd": 12, "lead_time": 0.5}, {"order_up_to": 100}),
}


def keys_of(mapping, prefix=""):
    for key, value in mapping.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from keys_of(value, f"{prefix}{key}.")


@pytest.mark.parametrize("kind", CASES)
def test_no_released_key_is_lost(kind):
    changes, timing = CASES[kind]
    item, policy = Item.example().replace(**changes), {"price": 35, "cycle_length": 1, **timing}
    study = sensitivity(item, steps=[10], parameters=["k"])
    keys = {
        "evaluate": {*keys_of(evaluate(item, **policy).to_dict())},
        "simulate": {*keys_of(simulate(item, cycles=200, **policy).to_dict())},
        "sensitivity": {*study.table, *(f"elasticities.{name}" for name in study.elasticities)},
    }
    for name, released in RELEASED[kind].items():
        assert set(released.split()) - keys[name] == set(), name
