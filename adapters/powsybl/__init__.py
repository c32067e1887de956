"""pypowsybl networks in, devices and set points out, and OpenLoadFlow's verdict."""
