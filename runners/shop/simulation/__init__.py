"""The simulated shop, and the search in it. It shares no formula with the model whose plans it judges."""
