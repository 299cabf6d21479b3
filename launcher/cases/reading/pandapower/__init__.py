"""Read pandapower's networks. The library is imported only when one is given."""
