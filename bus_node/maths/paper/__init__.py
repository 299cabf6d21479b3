"""The method of Magnússon, Weeraddana and Fischione. See docs/explanation/methods.md."""
