"""The simulated shop, and the search for its best plan. It shares no formula with the model that it judges."""
