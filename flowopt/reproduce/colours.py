"""The colours of the figures: Okabe and Ito's, and two greys."""

BLUE = "#0072B2"
GREEN = "#009E73"
GREY = "#7b8794"
INK = "#1b1f24"
ORANGE = "#E69F00"
PINK = "#CC79A7"
RED = "#D55E00"
