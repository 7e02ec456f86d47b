"""Index sets: a model in a paper's subscripts, and its flattening to the groups k and j."""
