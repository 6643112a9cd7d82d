"""A kth-to-default swap, with its single names, its other ranks and an index as hedges."""
