"""The right sides of the equations, and the parts that they share."""
