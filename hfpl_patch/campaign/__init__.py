"""A table of the paper -> runs -> the steps that they share -> an executor."""
