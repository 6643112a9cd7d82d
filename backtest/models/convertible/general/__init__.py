"""The solver for clauses beyond calls and puts. docs/solver.md explains it."""
