"""Views that render HTML pages, a module for each topic."""
