"""One file per type of equipment: its study table, its lever, how IIDM holds it, and its wording."""
