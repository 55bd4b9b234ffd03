"""How an equation is integrated: grids, tiles, time steppers and the time loop."""
