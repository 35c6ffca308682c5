/* Hands out the caller's workspace. Without a base it only adds up what is asked of it. */

/* Under the address sanitizer, a forbidden gap follows each piece. */
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
enum { ALIGNMENT = 64, GAP = 64 };

__attribute__((no_sanitize_address)) static void wipe(char *memory, double bytes) {
    for (size_t i = 0; i < (size_t)bytes; i += 8)
        *(volatile uint64_t *)(memory + i) = 0;
}
#else
#define ASAN_POISON_MEMORY_REGION(memory, bytes) (void)0
#define ASAN_UNPOISON_MEMORY_REGION(memory, bytes) (void)0
enum { ALIGNMENT = 64, GAP = 0 };

static void wipe(char *memory, double bytes) {
    memset(memory, 0, (size_t)bytes);
}
#endif

typedef struct {
    char *base;
    double used; /* exact for any size that fits in memory, and cannot wrap around */
} Arena;

static void *take_bytes(Arena *arena, double bytes) {
    char *memory = arena->base ? arena->base + (size_t)arena->used : NULL;
    const double room =
        bytes < 1e18 ? (double)(((int64_t)bytes + GAP + ALIGNMENT - 1) & -ALIGNMENT) : bytes;
    if (memory)
        ASAN_POISON_MEMORY_REGION(memory + (size_t)bytes, (size_t)(room - bytes));
    arena->used += room;
    return memory;
}

#define TAKE(arena, type, rows, cols)                                                              \
    ((type *)take_bytes(arena, (double)sizeof(type) * (double)(rows) * (double)(cols)))

/* With `bytes`, reports the workspace that parts of some sizes need. Without, divides the caller's
 * among them. */
static inline int share_workspace(const Call *call, int count, const Arena *sizes, Arena *parts,
                                  size_t *bytes) {
    double needed = ALIGNMENT;
    for (int i = 0; i < count; i++)
        needed += sizes[i].used;
    if (needed > 1e15 || needed > (double)SIZE_MAX)
        return STSMC_BAD_ARGUMENT;
    if (bytes) {
        *bytes = (size_t)needed;
        return STSMC_OK;
    }
    if (!call->options.workspace || call->options.workspace_bytes < (size_t)needed)
        return STSMC_SMALL_WORKSPACE;
    char *base = call->options.workspace;
    base += -(uintptr_t)base % ALIGNMENT;
    for (int i = 0; i < count; base += (size_t)sizes[i++].used)
        parts[i].base = base;
    return STSMC_OK;
}

/* Opens the forbidden gaps again. */
static inline void release_workspace(int count, const Arena *parts) {
    for (const Arena *part = parts; part < parts + count; part++)
        ASAN_UNPOISON_MEMORY_REGION(part->base, (size_t)part->used);
}
