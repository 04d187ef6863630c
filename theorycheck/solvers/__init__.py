"""Root finders that work on a batch of problems at once. Their answers are checked, never assumed."""
