# The instruction set and the memory limit, which hold for the whole process.

cdef tuple ISAS = (None, "baseline", "avx2", "avx512")
cdef int chosen_isa = STSMC_BEST_ISA
cdef double byte_limit = 8 * 2.0**30


def instruction_sets():
    """Return the names of the instruction sets that this machine can run, slowest first."""
    return tuple([ISAS[isa] for isa in range(1, len(ISAS)) if stsmc_has_isa(isa)])


def instruction_set():
    """Return the name of the instruction set in use."""
    return ISAS[chosen_isa] or instruction_sets()[len(instruction_sets()) - 1]


def set_instruction_set(name):
    """Force one of `instruction_sets` for the whole process, or with None take the best.

    The environment variable ``STSMC_ISA`` does the same at import.
    """
    global chosen_isa
    if name is not None and name not in instruction_sets():
        raise ValueError(f"this machine can run {instruction_sets()}, not {name!r}")
    chosen_isa = ISAS.index(name)


def memory_limit():
    """Return the most bytes that one run may allocate; 8 GiB unless it was changed."""
    return int(byte_limit)


def set_memory_limit(double n_bytes):
    """Set the most bytes that one run may allocate, for the whole process."""
    global byte_limit
    if not 0 < n_bytes < 2.0**63:
        raise ValueError(f"the limit must be positive and finite, not {n_bytes}")
    byte_limit = n_bytes


set_instruction_set(os.environ.get("STSMC_ISA") or None)
