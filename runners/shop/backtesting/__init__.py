"""Replay a sales history under the plans that its own past would have given."""
