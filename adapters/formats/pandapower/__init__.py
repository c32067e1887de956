"""pandapower networks, read and written as plain tables: pandapower itself never opens a file here."""
