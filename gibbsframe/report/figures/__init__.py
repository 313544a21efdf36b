"""Functions that draw a result on matplotlib axes; `gibbsframe.plot` makes them public."""
