"""The pages' forms, a module for each topic."""
