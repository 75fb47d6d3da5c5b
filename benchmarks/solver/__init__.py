"""The solver against its reference, a general solver, large instances and published cases."""
