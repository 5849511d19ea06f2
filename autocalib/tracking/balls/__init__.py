"""Thrown balls: their tracks, and where to catch them. The method is chapter 2 of Birbach's thesis."""
