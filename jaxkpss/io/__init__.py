"""From bytes to cells, a layout and series; data frames; live feeds."""
