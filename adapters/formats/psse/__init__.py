"""PSS/E cases: checked and completed here, around pypowsybl's importer."""
