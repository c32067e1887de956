"""Running the network with given devices: the AC optimal power flow."""
