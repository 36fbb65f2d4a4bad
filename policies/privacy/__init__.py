"""Statistics with pure ε-differential privacy. docs/privacy.md states the guarantee."""
