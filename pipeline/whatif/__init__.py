"""What-if studies: many cases of one study, on its stored stages, gathered in one table."""
