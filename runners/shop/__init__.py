"""Run a shop: fit its sales history, simulate its shelves, place its orders and back-test them."""
