"""The maths from a terrain skeleton to its contours, after Killian and Meissl (1975)."""
