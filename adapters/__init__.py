"""Everything that touches files or the models of other libraries."""

from powsybl_facts.adapters.iidm.runtime import prepare_runtime

# Here, because whichever adapter is imported first may be the one that imports pypowsybl.
prepare_runtime()
