"""pandapower's networks, through its own converter. It is imported only when one is given."""
