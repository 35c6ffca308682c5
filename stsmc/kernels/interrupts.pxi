# Letting Ctrl-C stop a run that has released the GIL.


class ThreadState(threading.local):
    event = None


cdef object local = ThreadState()


cdef struct Poll:
    double next_time
    void *raised


cdef extern from *:
    """
    #include <time.h>
    static double stsmc_seconds(void) {
    #ifdef _WIN32
        return (double)clock() / CLOCKS_PER_SEC; /* elapsed time, on Windows */
    #else
        struct timespec time;
        clock_gettime(CLOCK_MONOTONIC, &time);
        return time.tv_sec + 1e-9 * time.tv_nsec;
    #endif
    }
    """
    double now "stsmc_seconds"() noexcept nogil


cdef check_stop():
    PyErr_CheckSignals()
    event = local.event
    if event is not None and event.is_set():
        raise KeyboardInterrupt


cdef int poll(void *context) noexcept nogil:
    # Taking the GIL may mean waiting for it, so do that only twenty times a second.
    cdef Poll *state = <Poll *> context
    if not state.next_time:
        state.next_time = now() + 0.05
    if now() < state.next_time:
        return 0
    state.next_time = now() + 0.05
    with gil:
        try:
            check_stop()
        except BaseException as error:
            (<list> state.raised).append(error)
            return 1
    return 0


def stop_on(event):
    """Make this thread's runs raise KeyboardInterrupt once a `threading.Event` is set.

    Only the main thread hears Ctrl-C; this passes it on to workers. None undoes it.
    """
    local.event = event
