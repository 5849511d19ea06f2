"""Many robots of one kind: solving them all, and finding those that stand out."""
