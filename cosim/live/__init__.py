"""The live view: a page that shows a run as it goes, and steers it."""
