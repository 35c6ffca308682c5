/* Hands out the caller's workspace. Without a base it only adds up what is asked of it. */

enum { ALIGNMENT = 64 };

typedef struct {
    char *base;
    double used; /* exact for any size that fits in memory, and cannot wrap around */
} Arena;

static void *take_bytes(Arena *arena, double bytes) {
    void *memory = arena->base ? arena->base + (size_t)arena->used : NULL;
    if (bytes < 1e18)
        bytes = (double)(((int64_t)bytes + ALIGNMENT - 1) & -ALIGNMENT);
    arena->used += bytes;
    return memory;
}

#define TAKE(arena, type, rows, cols)                                                          \
    ((type *)take_bytes(arena, (double)sizeof(type) * (double)(rows) * (double)(cols)))
