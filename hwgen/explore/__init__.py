"""The search for the cheapest settings within an accuracy budget. See docs/explore.md."""
