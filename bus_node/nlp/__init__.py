"""The AC optimal power flow as one nonlinear program: of an exact area, or of a whole case."""
