"""Actions that span several apps, a module for each."""
