pcpu_add_spin_model(litmus litmus.pml BROKEN NO_RELEASE NO_MEMBARRIER)
