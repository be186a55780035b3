"""Figures as SVG, which need no browser to be made and no script to be seen."""
