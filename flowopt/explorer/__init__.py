"""The explorer: `scene` computes what is shown, and the page shows it."""
